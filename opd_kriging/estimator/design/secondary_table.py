"""Read the `secondary` table: its places in the samples' terms, and each quantity's values."""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.spatial import KDTree
from scipy.stats import spearmanr

from ...alerts import WarningKind, warn
from ...inputs.censoring import censored
from ...inputs.layout import Layout
from ...inputs.messages import listing, rows_and_values
from ...inputs.numbers import distinct_cells
from ...inputs.places import geodata, names
from ...inputs.places.sites import find_sites
from ...inputs.tables import Key, as_frame, has_names
from ...kriging import geometry
from ...kriging.geometry import SiteFinder
from ...kriging.survey import Samples, site_numbers
from .ranges import warn_of_codes

FEWEST_SITES = 5
_CELLS_TRIED = 20


class Quantity(NamedTuple):
    """One column of the table, at the rows where it was measured."""

    name: str
    coordinates: np.ndarray
    values: np.ndarray
    censoring: np.ndarray

    def measured_with(self, samples: Samples) -> tuple[np.ndarray, np.ndarray]:
        """Return the samples at whose sites it has a value, and the rows of those values."""
        places = samples.coordinates[:, : self.coordinates.shape[1]]
        rows = SiteFinder(self.coordinates, samples.metric).rows(places)
        shared = np.flatnonzero((rows >= 0) & (self.censoring[rows] == 0))
        return shared, rows[shared]


def read_secondary(table: Any, layout: Layout, samples: Samples, y_name: Any) -> list[Quantity]:
    """Return the usable quantities, and warn of the other columns."""
    if not (hasattr(table, "__len__") and not isinstance(table, str | bytes)):
        raise ValueError(
            "secondary must be None or a table with coordinates and a column for each other "
            f"quantity, as in survey[['x', 'y', 'Ni']]; got {table!r}."
        )
    try:
        frame = as_frame(pd.DataFrame(table) if isinstance(table, Mapping) else table)
        frame, coordinates, keys = _places(frame, layout)
    except (TypeError, ValueError) as error:  # The readers speak of X.
        text = re.sub(r"(?<!['\w])X(?!['\w])", "secondary", str(error))
        raise ValueError(
            f"{text} (secondary is a table with the same coordinates as X, or with a geometry, "
            "and a column for each other quantity.)"
        ) from None
    quantities, unused = [], []
    covariates = [covariate.name for covariate in layout.covariates]
    for key in keys:
        name = key if isinstance(key, str) else f"secondary{key}"
        found: Quantity | str = "is a covariate already"
        if name not in covariates:
            found = _quantity(name, frame[key], coordinates, samples)
        if isinstance(found, str):
            unused.append(f"{name!r} {found}")
        else:
            _check_for_target(found, samples, y_name)
            quantities.append(found)
    if not quantities:
        raise ValueError(
            f"secondary has no usable column: {listing(unused) or 'it has only coordinates'}. It "
            f"needs numbers at {FEWEST_SITES} or more sites near the samples."
        )
    if unused:
        warn(
            f"Some columns of secondary are not used: {listing(unused)}. Drop or mend them.",
            WarningKind.COLUMNS,
        )
    return quantities


def _places(frame: pd.DataFrame, layout: Layout) -> tuple[pd.DataFrame, np.ndarray, list[Key]]:
    """Return the table, its coordinates, and the columns that are not coordinates."""
    columns, count = frame.columns.tolist(), len(layout.coords)
    named = isinstance(layout.coords[0], str)
    if has_names(frame) and named:
        present = [*columns, *frame.index.names, *geodata.GEOMETRY_KEYS]
        # Without the third coordinate, a quantity is the same at every depth or date.
        coords = layout.coords[:2] + [key for key in layout.coords[2:] if key in present]
        layout = replace(layout, coords=coords, covariates=[])
        frame = layout.align(frame)
    else:
        coords = columns[:count]
        if has_names(frame) and (geodata.geometry_columns(frame) or names.named_pairs(columns)):
            sites = find_sites(frame, "auto", layout.metric)
            frame, coords = sites.frame, sites.keys[:count]
            others = [key for key in columns if key in frame and key not in coords]
            coords += others[: count - len(coords)]
        layout = replace(layout, coords=coords, covariates=[])
    places = {key for pair in names.all_named_pairs(columns) for key in pair} | set(coords)
    keys = [key for key in columns if key in frame and key not in places]
    return frame, layout.sites(frame), keys


def _quantity(
    name: str, column: pd.Series, coordinates: np.ndarray, samples: Samples
) -> Quantity | str:
    """Return a column's quantity, or why it has none."""
    subject = f"Column {name!r} of secondary"
    if column.dtype.kind in "Mmc" or _holds_labels(column, subject):
        return "does not hold numbers"
    values, codes = _values(column, subject)
    rows = np.flatnonzero(np.isfinite(values))
    coordinates, values, codes = coordinates[rows], values[rows], codes[rows]
    measured = coordinates[codes == 0]
    count = int(site_numbers(measured, samples.metric).max()) + 1 if len(measured) else 0
    if count < FEWEST_SITES:
        return f"is measured at {count} site{'s' * (count != 1)}"
    if not np.ptp(values[codes == 0]):
        return "is constant"
    if coordinates.shape[1] == 3 and not np.ptp(coordinates[:, 2]):
        coordinates = coordinates[:, :2]  # One depth or date says nothing of how it changes.
    if _is_far(coordinates, samples):
        return (
            f"is measured only far from the samples (at {coordinates[0].tolist()}, say, against "
            f"{samples.coordinates[0].tolist()}; check the units, CRS and order of the "
            "coordinates, and that no Pipeline step changes those of X)"
        )
    warn_of_codes(values, column.index[rows], subject, "Put NaN where it was not measured.")
    return Quantity(name, coordinates, values, codes)


def _holds_labels(column: pd.Series, subject: str) -> bool:
    """Tell a column of names from one of results, in which a bad cell is an error."""
    if column.dtype.kind in "fiub":
        return False
    cells, readable = distinct_cells(column, subject)[1][:_CELLS_TRIED], 0
    for cell in cells:
        readable += isinstance(cell, int | float | np.number) or bool(
            re.match(r"\s*[<>≤≥]?\s*[-+−]?[.,]?\d[\d.,]*(e[-+]?\d+)?\s*[a-z]*\s*$", str(cell), re.I)
        )
    return 2 * readable < len(cells)


def _values(column: pd.Series, subject: str) -> tuple[np.ndarray, np.ndarray]:
    """Return each row's number or limit, or NaN, and its censoring."""
    try:
        cells = censored(column).to_numpy()
    except ValueError as error:
        raise ValueError(re.sub(r"^values", lambda _: subject, str(error))) from None
    values, codes = np.full(len(cells), np.nan), np.zeros(len(cells), dtype=np.int8)
    limits = np.array([isinstance(cell, str) for cell in cells])
    values[~limits] = cells[~limits]
    codes[limits] = [-1 if cell[0] == "<" else 1 for cell in cells[limits]]
    values[limits] = pd.to_numeric([cell[1:] for cell in cells[limits]], errors="coerce")
    unstated, positive = np.flatnonzero(limits & np.isnan(values)), values[values > 0]
    if unstated.size and positive.size:
        values[unstated] = positive.min()
        warn(
            f"{subject} has a non-detect without its limit in "
            f"{rows_and_values(column, unstated)}. They are taken to be below its smallest "
            f"positive value, {positive.min():g}. Write each as its limit, such as '<0.5'. If "
            "ND means 'not determined', leave those cells empty.",
            WarningKind.NON_DETECTS,
        )
    return values, codes


def _is_far(coordinates: np.ndarray, samples: Samples) -> bool:
    """Tell whether the nearest place is further from the samples than they are from each other."""
    places, metric = samples.coordinates[:, :2], samples.metric
    origin = geometry.centre(geometry.standard_form(places, metric), metric)
    ours, theirs = (geometry.embed(x, origin, metric) for x in (places, coordinates[:, :2]))
    if not (extent := geometry.diagonal(ours)):
        return False
    return bool(np.isinf(KDTree(theirs).query(ours, distance_upper_bound=extent)[0]).all())


def _check_for_target(quantity: Quantity, samples: Samples, y_name: Any) -> None:
    """Refuse y itself, in any units, and warn of what looks like it."""
    shared, rows = quantity.measured_with(samples)
    measured = samples.censoring[shared] == 0
    ours, theirs = samples.values[shared[measured]], quantity.values[rows[measured]]
    remedy = "Drop it from secondary: more samples of y belong in X and y."
    alike = False
    if len(np.unique(ours)) >= FEWEST_SITES and np.ptp(theirs):
        fits = [abs(np.corrcoef(scale, theirs)[0, 1]) for scale in (ours, np.log(ours))]
        if max(fits) > 1 - 1e-10 or np.isclose(ours, theirs, 1e-6, 0).mean() > 0.8:
            raise ValueError(
                f"Column {quantity.name!r} of secondary is y itself: it repeats y at the "
                f"{len(ours)} samples that they share, so every check would seem perfect. {remedy}"
            )
        alike = len(ours) >= 20 and abs(spearmanr(ours, theirs)[0]) > 0.9995
    if alike or quantity.name == y_name:
        sign = "ranks the samples as y does" if alike else "has the name of y"
        warn(
            f"Column {quantity.name!r} of secondary {sign}, so it may be y itself, which would "
            f"flatter every check. If so, {remedy[0].lower()}{remedy[1:]}",
            WarningKind.COLUMNS,
        )
