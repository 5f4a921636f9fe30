"""`plan_cleanup`: its arguments and its result."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from tqdm import tqdm

from ..alerts import WarningKind, warn
from ..decision import arguments
from ..estimator import settings
from ..evaluation.unwrapping import unwrap
from ..extras import require
from ..geo.areas.evidence import merged
from ..geo.outputs import names_of_target
from ..inputs.tables import UNLABELLED
from .analytes import Analyte, read_standards
from .excavation import Excavation, misses_tolerated
from .overburden import Stacks, Vertical, rises_with_depth
from .units import Units, read_units

_OBSTACLES = {
    "contradicted": "its samples contradict its limit",
    "outside": "it lies far outside the survey",
    "uncovered": "part of it has no cells",
    "reporting_limit": "it has reporting limits above the goal",
    "over_range": "it has a result that was too high to measure",
    "limit_below_prediction": "its limit is below its predicted mean",
    "outside_range": "it has covariates beyond those that were sampled",
    "unseen_level": "it has a category that was not sampled",
}


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class CleanupPlan:
    """What `plan_cleanup` would dig, and the limits that it forecasts.

    With several analytes, each column of limits comes once for each, as in limit_after_Cd. The
    column without a name then holds the largest ratio of a limit to its goal, which passes at 1.

    Attributes
    ----------
    cells : DataFrame
        A row for each cell, with the cells' index: its `area`, its place in that unit's `order` of
        digging from 1, whether to `remove` it, its `amount`, and its centre `x` and `y`. Cells with
        depths have `top` and `bottom` too. A cell in no unit has no area and no order.
    areas : DataFrame
        A row for each unit: the upper limits of its mean, `limit_before` and `limit_after`, the
        amount `removed`, its `share_removed`, and a `note` on anything that the limits do not show.
    curve : DataFrame
        Each unit's `limit` as its cells go in order, by `area`, `removed` and `share_removed`.
    outlines : GeoDataFrame
        A polygon for each pit, with its `area`, the amount `removed`, and any `top` and `bottom`.
    boundaries : GeoSeries
        The ground that each unit's cells cover.
    goal, backfill, not_to_exceed : float or dict
        As they were given, with a dict for several analytes. The last may be None.
    confidence_level : float
        The level of the limits.
    amount_unit : str
        Such as "m²" or "m³", or empty if the unit of the coordinates is not known.
    analytes : tuple
        The keys of the models, or nothing for a single model.
    warned : dict
        For each kind of warning that keeps units from being cleared, their positions in `areas`.

    Examples
    --------
    >>> from opd_kriging.datasets import load_meuse
    >>> meuse = load_meuse()
    >>> model = LogGaussianOPDRegressor.recommended(covariates=[]).fit(meuse.data, meuse.target)
    >>> plan = plan_cleanup(model, meuse.grid[:300], 300, random_state=0)
    >>> list(plan.outlines)
    ['area', 'removed', 'geometry']
    """

    cells: pd.DataFrame
    areas: pd.DataFrame
    curve: pd.DataFrame
    outlines: Any
    boundaries: Any
    goal: Any
    backfill: Any
    not_to_exceed: Any
    confidence_level: float
    amount_unit: str
    analytes: tuple[Any, ...]
    warned: dict[str, list[int]]

    def __repr__(self) -> str:
        def rounded(number: float) -> str:
            return f"{number:,.0f}" if number >= 1000 else f"{number:.4g}"

        total = f"{rounded(self.cells['amount'][self.cells['remove']].sum())} {self.amount_unit}"
        table = self.areas.drop(columns="note").to_string(max_rows=20, float_format=rounded)
        notes = [f"{label}: {note}" for label, note in self.areas["note"].items() if note]
        title = f"A plan to remove {total.strip()}, at a level of {100 * self.confidence_level:g}%"
        return "\n".join([title, table, *notes[:20], *["..."] * (len(notes) > 20)])


def plan_cleanup(
    estimator: Any,
    cells: Any,
    goal: Any,
    *,
    areas: Any = None,
    backfill: Any = 0,
    confidence_level: float = 0.95,
    not_to_exceed: Any = None,
    overburden: Any = None,
    weights: Any = None,
    spacing: float | None = None,
    n_samples: int = 1000,
    random_state: Any = None,
) -> CleanupPlan:
    """Find few cells whose replacement brings the upper limit of each unit's mean under a goal.

    A plan is a forecast, and the dug ground still needs confirmation samples.

    Parameters
    ----------
    estimator : LogGaussianOPDRegressor, a Pipeline or search that ends in one, or a mapping
        It must be fitted, and should have `parameter_uncertainty`. Its `verbose` shows progress.
        With a model for each analyte, one plan meets every goal.
    cells : table, xarray.Dataset or None
        The pieces of ground that can be dug, with the columns that `predict` needs. With None, or
        with a `spacing`, or if only the polygons have depths, the polygons are cut into cells as in
        `predict_areas`, and this gives only the covariates.
    goal : float or mapping
        What each unit's mean must not exceed, in the units of y.
    areas : polygons, array-like, DataArray or str, optional
        The units: polygons that do not overlap, a label for each cell, or the column or layer that
        holds those. A polygon's third coordinate may be a `pandas.Interval`. By default all cells
        are one unit.
    backfill : float or mapping, default=0
        The concentration in what replaces a cell.
    confidence_level : float, default=0.95
        The level of the one-sided upper limits.
    not_to_exceed : float or mapping, optional
        Also remove each cell that is likelier than not to be above this, or holds such a sample.
    overburden : str or pair, optional
        The depth or height coordinate. A cell then goes only with those above it. If the name does
        not say which it is, give a pair such as ("level", "depth") or ("level", "height").
    weights : array-like, DataArray or str, optional
        How much each cell counts in its unit's mean. By default its area or volume.
    spacing : float, optional
        The largest side of the cells that polygons are cut into, in the units of the coordinates.
    n_samples : int, default=1000
        The number of simulated fields. With more, a plan needs less of a margin for their luck.
    random_state : int, RandomState or Generator, optional
        By default the estimator's own.

    Returns
    -------
    CleanupPlan

    Warns
    -----
    OPDWarning
        If a model has no `parameter_uncertainty`, and of units that their limits cannot clear, as
        in `predict_areas`.

    Examples
    --------
    >>> from opd_kriging.datasets import load_meuse
    >>> meuse = load_meuse()
    >>> model = LogGaussianOPDRegressor.recommended(covariates=[]).fit(meuse.data, meuse.target)
    >>> plan = plan_cleanup(model, meuse.grid[:300], 300, backfill=50, random_state=0)
    >>> (plan.areas[["limit_before", "limit_after"]] > 300).to_numpy().tolist()
    [[True, False]]
    """
    geopandas = require("geopandas", "geo", "A cleanup plan")
    standards = read_standards(estimator, goal, backfill, not_to_exceed)
    estimators, level = [each.estimator for each in standards], arguments.level(confidence_level)
    regressors = [unwrap(each)[0] for each in estimators]
    draws = settings.draws(regressors[0], n_samples, random_state)
    if not misses_tolerated(level, draws[0]):
        warn(
            f"n_samples={draws[0]} is too few to show a limit at {level:g}, so the plan may fall "
            f"short of that level. Use at least {round(10 / (1 - level)):,}.",
            WarningKind.ARGUMENT,
        )
    vertical = None if overburden is None else Vertical.read(overburden)
    units = read_units(estimators, cells, areas, weights, spacing, vertical and vertical.name)
    ends = _tops_and_bottoms(units, estimators[0], vertical)
    stacks = Stacks(units, None if vertical is None or ends is None else ends["depth"].to_numpy())
    analytes = [Analyte(*pair, units) for pair in zip(standards, units.tables, strict=True)]

    verbose = any(regressor.verbose for regressor in regressors)
    with tqdm(desc="Planning", total=draws[0], unit=" fields", disable=not verbose) as bar:
        excavation = Excavation(units, analytes, stacks, level, draws, bar)
        excavation.remove(hot := np.any([each.hot for each in analytes], axis=0))
        before = np.array([excavation.digs[unit].limits[:, 0] for unit in range(len(units.labels))])
        doubts = [
            each.weigh_limits(own, excavation.removed)
            for each, own in zip(analytes, before.T, strict=True)
        ]
        excavation.remove(doubted := np.any(doubts, axis=0))

    several = isinstance(estimator, Mapping)
    warned = {"uncovered": [*units.uncovered]} if units.uncovered else {}
    warned = merged(warned, *(analyte.warned for analyte in analytes))
    table, curve = _limits(units, excavation, analytes, several)
    passes = table["limit_before"].to_numpy() <= (1 if several else standards[0].goal)
    table["note"] = _notes(units, excavation.removed, passes, hot, doubted, warned)
    table.attrs = {} if several else names_of_target(regressors[0])
    cell_table = _cells(units, excavation, ends)
    shapes = [units.footprints.union(np.unique(units.stacks[own])) for own in units.members]

    def as_given(name: str) -> Any:
        values = {each.key: getattr(each, name) for each in standards}
        values = {key: value for key, value in values.items() if value is not None}
        return (values or None) if several else values.get(None)

    return CleanupPlan(
        cells=cell_table,
        areas=table,
        curve=curve,
        outlines=_outlines(units, cell_table),
        boundaries=geopandas.GeoSeries(shapes, units.labels, units.footprints.crs),
        **{name: as_given(name) for name in ("goal", "backfill", "not_to_exceed")},
        confidence_level=level,
        amount_unit=units.amount_unit(regressors[0]),
        analytes=tuple(estimator) if several else (),
        warned=warned,
    )


def _tops_and_bottoms(
    units: Units, estimator: Any, vertical: Vertical | None
) -> pd.DataFrame | None:
    """Return each cell's top and bottom as they were given, and a `depth` that rises downwards."""
    downwards = None if vertical is None else vertical.downwards(estimator, units)
    if units.levels is None:
        return None
    middles = units.levels.mean(axis=1)
    if downwards is None:
        downwards = rises_with_depth(unwrap(estimator)[0].coords_[-1], middles) is not False
    top, bottom = units.levels.T if downwards else units.levels.T[::-1]
    return pd.DataFrame({"top": top, "bottom": bottom, "depth": middles * (2 * downwards - 1)})


def _limits(
    units: Units, excavation: Excavation, analytes: Sequence[Analyte], several: bool
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return a plan's `areas`, without the notes, and its `curve`."""
    digs = [excavation.digs[unit] for unit in range(len(units.labels))]
    dug = [np.r_[0, np.cumsum(units.amounts[dig.order])][dig.steps] for dig in digs]
    lengths = np.array([len(each) for each in dug])
    limits = np.hstack([dig.limits for dig in digs])
    named = {"": limits[0]}
    if several:
        named[""] = (limits / [[each.standard.goal] for each in analytes]).max(axis=0)
        named |= {f"_{each.standard.key}": own for each, own in zip(analytes, limits, strict=True)}
    amounts = {
        "removed": np.concatenate(dug),
        "share_removed": np.concatenate([each / each[-1] for each in dug]),
    }
    curve = {"area": units.labels.repeat(lengths), **amounts}
    curve |= {f"limit{suffix}": own for suffix, own in named.items()}
    starts = np.cumsum(lengths) - lengths
    stops = starts + [dig.stop for dig in digs]
    columns: dict[str, np.ndarray] = {}
    for suffix, own in named.items():
        columns |= {f"limit_before{suffix}": own[starts], f"limit_after{suffix}": own[stops]}
        columns |= {name: values[stops] for name, values in amounts.items()}
    return pd.DataFrame(columns, units.labels), pd.DataFrame(curve)


def _notes(
    units: Units,
    removed: np.ndarray,
    passes: np.ndarray,
    hot: np.ndarray,
    doubted: np.ndarray,
    warned: dict[str, list[int]],
) -> list[str]:
    """Say why a unit that passes is dug, and why one cannot be cleared whatever is dug."""
    dug, hot, doubted = (units.totals(each) > 0 for each in (removed, hot, doubted))
    notes = []
    for unit in range(len(units.labels)):
        sentences = []
        if reasons := [_OBSTACLES.get(kind, kind) for kind, rows in warned.items() if unit in rows]:
            sentences.append(f"Its limit alone cannot clear it, as {', and '.join(reasons)}.")
        if doubted[unit]:
            sentences.append("The ground nearest to its highest samples is dug for that reason.")
        elif passes[unit] and dug[unit]:
            cause = "for its highest spots" if hot[unit] else "to reach the ground under it"
            sentences.append(f"Its mean meets the goal, and it is dug only {cause}.")
        notes.append(" ".join(sentences))
    return notes


def _cells(units: Units, excavation: Excavation, ends: pd.DataFrame | None) -> pd.DataFrame:
    order = np.full(len(units.owners), np.nan)
    for dig in excavation.digs.values():
        order[dig.order] = np.arange(1, len(dig.order) + 1)
    x, y = units.footprints.centres[units.stacks].T
    table = pd.DataFrame(
        {
            "area": units.labels.to_series(index=range(len(units.labels)))
            .reindex(units.owners)
            .array,
            "order": order if np.isnan(order).any() else order.astype(int),
            "remove": excavation.removed,
            "amount": units.amounts,
            "x": x,
            "y": y,
        }
    )
    table = table if ends is None else table.join(ends[["top", "bottom"]])
    index = units.tables[0].index
    return table.set_axis(index.rename(None) if index.name == UNLABELLED else index)


def _outlines(units: Units, cells: pd.DataFrame) -> Any:
    """Return a polygon for each connected part of a unit that is dug between two levels."""
    geopandas, shapely = (require(name, "geo", "Outlines") for name in ("geopandas", "shapely"))
    table = cells.reset_index(drop=True).assign(owner=units.owners, stack=units.stacks)
    table, levels = table[table["remove"]], [key for key in ("top", "bottom") if key in table]
    if levels and units.levels is not None and len(table):
        # Cells that touch in a stack are one run of digging.
        low, high = units.levels[table.index].T
        order = np.lexsort([low, table["stack"], table["owner"]])
        table, low, high = table.iloc[order], low[order], high[order]
        same = (table[["owner", "stack"]].diff() == 0).all(axis=1)
        runs = np.cumsum(~(same & (np.abs(low - np.roll(high, 1)) < 1e-6 * (high - low))))
        down = (table["top"] <= table["bottom"]).all()
        ways = {"top": "first" if down else "last", "bottom": "last" if down else "first"}
        ways |= dict.fromkeys(["owner", "stack", "area"], "first") | {"amount": "sum"}
        table = table.groupby(runs).agg(ways).round({"top": 9, "bottom": 9})
    rows, shapes, amounts = [], [], []
    for part in table.groupby(["owner", *levels]).indices.values():
        stacks = table["stack"].to_numpy()[part]
        pits = shapely.get_parts(units.footprints.union(stacks))
        inner = shapely.point_on_surface(units.footprints.shapes[stacks])
        held = shapely.STRtree(inner).query(pits, "intersects")
        amounts += [*np.bincount(held[0], table["amount"].to_numpy()[part][held[1]], len(pits))]
        rows += [part[0]] * len(pits)
        shapes += [*pits]
    found = table.iloc[rows][["area", *levels]].reset_index(drop=True)
    found.insert(1, "removed", np.array(amounts, dtype=float))
    geometry = geopandas.GeoSeries(shapes, crs=units.footprints.crs)
    return geopandas.GeoDataFrame(found, geometry=geometry)
