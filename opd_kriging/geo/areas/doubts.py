"""Warn of the areas whose results should not be taken as they stand, and name every one."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from ...alerts import WarningKind, warn
from ...estimator.regressor import model_of
from ...inputs.messages import listing, reject, rows_and_values, shown
from .contradiction import contradicted
from .samples import Ground, shares_far_outside

# An outline seldom follows a raster's edge exactly, so less than this is not worth a warning.
_TOLERATED_GAP = 0.01
# A quantile from here on is read as an upper limit.
_LEAST_LIMIT = 0.9
_DETAILED = 5


def check_cover(shapes: pd.Series, shares: np.ndarray, read: bool) -> list[int]:
    """Refuse the areas that have no usable point, and return those that lack some.

    `shares` is how much of each is usable, and `read` says that covariates were looked up.
    """
    lack = "no covariates under" if read else "no place in the model's CRS for"
    if (bare := ~(shares > 0)).any():
        places = shapes.map(lambda shape: "near {:.7g}, {:.7g}".format(*shape.centroid.coords[0]))
        remedy = "Check its CRS, or drop those rows."
        reject(places, bare, "There are" if read else "There is", f"{lack} the polygon", remedy)
    if (rows := np.flatnonzero(1 - shares > _TOLERATED_GAP)).size:
        gaps = pd.Series(1 - shares, shapes.index).map("{:.0%}".format)
        warn(
            f"Part of the polygon has {lack} it in {rows_and_values(gaps, rows)}. The results are "
            "for the rest of each. Clip the polygons to the grid, or fill its gaps.",
            WarningKind.UNCOVERED,
            areas=rows,
        )
    return rows.tolist()


def check_outside(regressor: Any, labels: pd.Index, ground: Ground) -> list[int]:
    """Return the areas that lie mostly far outside the survey."""
    rows = np.flatnonzero(shares_far_outside(model_of(regressor).kriging.survey, ground) > 0.5)
    if rows.size:
        along = "".join(f", in place or along {key!r}" for key in regressor.coords_[2:])
        warn(
            f"Most of the ground lies far outside the survey{along} in {_named(labels[rows])}. "
            "The results there come from the trend alone, and no sample can confirm them. Check "
            "the CRS of the polygons, or sample there.",
            WarningKind.OUTSIDE,
            areas=rows,
        )
    return rows.tolist()


def check_limits(
    regressor: Any,
    labels: pd.Index,
    own: pd.DataFrame,
    ground: Ground,
    columns: dict[str, np.ndarray],
    quantiles: Iterable[float],
) -> list[int]:
    """Return the areas whose own or nearest samples contradict the lowest of their upper limits."""
    names = ["upper", *(f"quantile_{q:.15g}" for q in quantiles if q >= _LEAST_LIMIT)]
    limits = np.min([columns[name] for name in names], axis=0)
    by_own, near = contradicted(regressor, own, ground, limits)
    summary = own.groupby("area")["value"].agg(["size", "mean", "max"]).loc[by_own]
    causes = {
        area: f"{count} sample{'s' * (count > 1)} with a mean of {mean:.4g} and a maximum of "
        f"{most:.4g}"
        for area, count, mean, most in summary.itertuples()
    } | {
        area: f"a sample of {value:.4g} is the nearest to {share:.1%} of its ground"
        for area, value, share in near[["area", "value", "share"]].itertuples(index=False)
    }
    if rows := list(causes):
        details = [f"{causes[row]}, against a limit of {limits[row]:.4g}" for row in rows]
        warn(
            f"The area's own {'or nearest ' * bool(len(near))}samples contradict its upper limit "
            f"in {_named(labels[rows], details[:_DETAILED])}. "
            "The model takes such samples for chance or for spots too small to matter, so do not "
            "clear an area on that limit. Check the samples, and take more around the highest.",
            WarningKind.CONTRADICTED,
            areas=rows,
        )
    return sorted(rows)


def check_columns(areas: pd.DataFrame, added: Iterable[str]) -> None:
    """Warn of the caller's columns that the result replaces."""
    if names := [name for name in added if name in areas]:
        warn(
            f"The result replaces the column{'s' * (len(names) > 1)} "
            f"{listing(map(repr, names), len(names))} of areas. Rename any that you want to keep, "
            "and drop the others.",
            WarningKind.COLUMNS,
        )


def _named(labels: pd.Index, details: Iterable[str] = ()) -> str:
    """Return "2 areas: 'north' (a detail), 'south'". One left out would pass for sound."""
    names = [shown(label) for label in labels]
    for number, detail in enumerate(details):
        names[number] += f" ({detail})"
    return f"{len(names)} area{'s' * (len(names) > 1)}: {', '.join(names)}"
