"""Read the cells that could be dug, and the units whose means they make up."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from ..alerts import WarningKind, recording, warn
from ..estimator.display import distance_unit, length_unit
from ..estimator.regressor import model_of
from ..evaluation.unwrapping import unwrap
from ..extras import require
from ..geo.areas.covariates import Levels
from ..geo.areas.ground import ground_of, table_of_areas
from ..geo.cell_table import CellTable, is_grid, table_of_cells
from ..geo.grids.columns import columns_of
from ..inputs.measurements import per_row
from ..inputs.messages import listing, reject, rows_and_values, shown
from ..inputs.numbers import as_numbers
from ..inputs.places.crs import transform_points, whole_turns
from ..inputs.places.polygons import is_geometry, points_in, read_polygons
from ..inputs.tables import as_frame
from . import placing
from .footprints import Drawn, Footprints, OnLattice, Scattered

# Of the smaller polygon. Less than this is a sliver from digitising.
_TOLERATED_OVERLAP = 1e-3
_TOLERATED_GAP = 0.05


class Polygons(NamedTuple):
    """The units' outlines with their labels, their CRS, and any depths that they give."""

    shapes: pd.Series
    crs: str | None
    levels: Levels | None

    @classmethod
    def read(cls, areas: Any, estimator: Any, crs: str | None) -> Self:
        """Check polygons, which are in `crs` if they state none."""
        table, places = table_of_areas(areas), model_of(unwrap(estimator)[0]).layout.places
        shapes, own = read_polygons(areas, "The geometry of areas", crs, "the cells")
        if crs is None:
            places.require_place_for(own, "The polygons are")
        shapes.index = table.index.to_flat_index()
        labels, remedy = shapes.index.to_series(), "Dissolve those rows, or use reset_index()."
        reject(labels, labels.duplicated().to_numpy(), "areas", "repeats a label", remedy)
        levels = None
        if (key := placing.third_in(estimator, table)) is not None:
            levels = Levels.of(table[key], f"Column {key!r} of areas", places)
        polygons = cls(shapes, own, levels)
        if (pairs := polygons.overlapping(in_depth=True)).size:
            named = [" and ".join(map(shown, shapes.index[pair])) for pair in pairs.T]
            raise ValueError(
                f"Ground can count in only one unit, but these areas overlap: {listing(named, 5)}. "
                "Cut them apart, as with geopandas.overlay, or take each set on its own."
            )
        return polygons

    def overlapping(self, in_depth: bool) -> np.ndarray:
        """Return two rows: the pairs of polygons that share ground, or only a view from above."""
        shapely, shapes = require("shapely", "geo", "Polygons"), self.shapes.to_numpy()
        pairs = shapely.STRtree(shapes).query(shapes, "intersects")
        pairs = pairs[:, pairs[0] < pairs[1]]
        if in_depth and self.levels is not None:
            first, second = self.levels.ends[pairs]
            crossing = (first[:, 0] < second[:, 1]) & (second[:, 0] < first[:, 1])
            pairs = pairs[:, crossing | (first == second).all(axis=1)]
        shared = shapely.area(shapely.intersection(*shapes[pairs]))
        return pairs[:, shared > _TOLERATED_OVERLAP * shapely.area(shapes[pairs]).min(axis=0)]

    def holding(self, points: np.ndarray, crs: str | None) -> np.ndarray:
        """Return two rows: polygons, and the points in them or on their edges."""
        points = transform_points(points, crs, self.crs)
        return points_in(self.shapes.to_numpy(), points, whole_turns(self.crs))


@dataclass(frozen=True)
class Units:
    """Cells, with the position of each one's unit among `labels`, or −1, in `owners`.

    `tables` hold the cells as X for each estimator. Cells above one another share a number in
    `stacks`, which is that of their footprint. `levels` are each cell's lowest and highest third
    coordinate, if it has one. `weights` sum to 1 in each unit. Cells `are_pieces` of ground if they
    were cut from polygons, and otherwise points.
    """

    tables: list[pd.DataFrame]
    labels: pd.Index
    owners: np.ndarray
    stacks: np.ndarray
    footprints: Footprints
    levels: np.ndarray | None
    polygons: Polygons | None
    uncovered: tuple[int, ...] = ()
    given_weights: np.ndarray | None = None
    are_pieces: bool = False

    @property
    def is_thick(self) -> bool:
        """Whether the cells are volumes."""
        return self.levels is not None and bool(np.diff(self.levels).all())

    @functools.cached_property
    def amounts(self) -> np.ndarray:
        """Each cell's area or volume."""
        areas = self.footprints.areas[self.stacks]
        return areas * np.diff(np.asarray(self.levels))[:, 0] if self.is_thick else areas

    @functools.cached_property
    def weights(self) -> np.ndarray:
        """What each cell counts for in its unit's mean."""
        sizes = self.amounts if self.given_weights is None else self.given_weights
        return np.where(self.owners < 0, 0, sizes / self.totals(sizes)[self.owners])

    @functools.cached_property
    def inside(self) -> np.ndarray:
        """The positions of the cells that are in a unit."""
        return np.flatnonzero(self.owners >= 0)

    @functools.cached_property
    def members(self) -> list[np.ndarray]:
        """The positions of each unit's cells."""
        order = np.argsort(self.owners, kind="stable")
        return np.split(order, np.searchsorted(self.owners[order], range(len(self.labels))))[1:]

    def totals(self, values: np.ndarray) -> np.ndarray:
        """Return the sum of a value of the cells over each unit."""
        return np.bincount(self.owners + 1, values, len(self.labels) + 1)[1:]

    def amount_unit(self, regressor: Any) -> str:
        """Return the unit of the amounts, such as "m³", or "" if it is not known."""
        crs = self.footprints.crs
        length = distance_unit(model_of(regressor)) if crs is None else length_unit(crs)
        length = "m" if self.footprints.in_angles else length
        return f"{length}{'³' if self.is_thick else '²'}" if length else ""

    def holders(self, regressor: Any, sites: np.ndarray) -> pd.DataFrame:
        """Return a row for each `cell` and each `sample` in it, with the `area` that it counts in.

        `sites` are the cells that are `inside`, in the coordinates of the regressor's `sites_`.
        """
        places, footprints = model_of(regressor).layout.places, self.footprints
        samples, stacks = places.points_of(regressor.sites_), self.stacks[self.inside]
        centres = footprints.moved_here(places.points_of(sites), places.implied_crs)
        misfits = np.hypot(*(centres - footprints.centres[stacks]).T)
        if np.median(misfits) < 0.5 * np.sqrt(np.median(footprints.plane_areas)):
            samples = footprints.moved_here(samples, places.implied_crs)
        else:  # A Pipeline's steps have moved the coordinates, so the samples are moved back.
            middle, spread = sites[:, :2].mean(axis=0), np.ptp(sites[:, :2])
            known, samples = (
                np.column_stack([(points[:, :2] - middle) / spread, np.ones(len(points))])
                for points in (sites, regressor.sites_)
            )
            samples = samples @ np.linalg.lstsq(known, footprints.centres[stacks], rcond=None)[0]
        held = pd.DataFrame(points_in(footprints.shapes, samples).T, columns=["stack", "sample"])
        cells = pd.DataFrame({"stack": self.stacks, "area": self.owners}).reset_index(names="cell")
        held = held.merge(cells, on="stack")
        if self.polygons is not None:
            # A sample near a unit's edge can lie in a cell whose centre is outside.
            pairs = self.polygons.holding(samples, footprints.crs)
            rim = held[~held["stack"].isin(stacks)].drop(columns="area")
            rim = rim.merge(pd.DataFrame(pairs.T, columns=["area", "sample"]), on="sample")
            held = pd.concat([held, rim[self._spans(rim["area"], rim["cell"])]])
        held = held[held["area"] >= 0]
        if self.levels is not None and self.is_thick and sites.shape[1] == 3:
            middles = self.levels[self.inside].mean(axis=1)
            slope = np.polyfit(sites[:, 2], middles, 1)[0] if np.ptp(sites[:, 2]) else 1.0
            depths = middles[0] + slope * (regressor.sites_[held["sample"], 2] - sites[0, 2])
            low, high = self.levels[held["cell"]].T
            held = held[np.abs(depths - (low + high) / 2) <= (high - low) * (0.5 + 1e-6)]
        return held[["cell", "sample", "area"]].reset_index(drop=True)

    def _spans(self, areas: pd.Series, cells: pd.Series) -> np.ndarray:
        """Tell whether each cell is at a level that its unit has."""
        if self.levels is None:
            return np.ones(len(cells), dtype=bool)
        middles = self.levels.mean(axis=1)
        spans = pd.Series(middles).groupby(self.owners).agg(["min", "max"]).loc[areas].to_numpy()
        return (spans[:, 0] <= middles[cells]) & (middles[cells] <= spans[:, 1])


def read_units(
    estimators: Sequence[Any],
    cells: Any,
    areas: Any,
    weights: Any = None,
    spacing: Any = None,
    vertical: Any = None,
) -> Units:
    """Check the arguments of `plan_cleanup` that say what ground there is.

    `cells` may be a `CellTable` already. `vertical` names the column of depths, if one is needed.
    """
    if len(unwrap(estimators[0])[0].coords_) < 2:
        raise ValueError("Units of ground need a model with two or three coordinates.")
    if cells is None or spacing is not None or placing.lacks_depths(estimators[0], cells, areas):
        if not is_geometry(areas):
            raise ValueError(
                "Give the cells as a table or a grid, with no spacing. To have cells cut for you, "
                "give polygons as areas, and a spacing."
            )
        if weights is not None:
            raise ValueError(
                "weights need one value for each cell, but the cells are cut from the polygons "
                "here. Give the cells themselves as a table or a grid, with no spacing."
            )
        return _cut(estimators, cells, areas, spacing, vertical is not None)
    units, rows = _given(estimators, cells, areas, vertical)
    if weights is None:
        return units
    given = _per_cell(weights, "weights", rows)
    inside = units.owners >= 0
    sizes = np.zeros(len(given))
    sizes[inside] = given[inside] if given.dtype == bool else as_numbers(given[inside], "weights")
    reject(given, sizes < 0, "weights", "is negative", "Give each cell its share of the mean.")
    if (empty := units.totals(sizes) == 0).any():
        raise ValueError(
            f"weights are all zero in {listing(map(shown, units.labels[empty]))}, so there is no "
            "mean. Give some cells a weight, or leave those areas out."
        )
    return replace(units, given_weights=sizes)


def _cut(estimators: Sequence[Any], grid: Any, areas: Any, spacing: Any, stacked: bool) -> Units:
    """Cut polygons into cells, as `predict_areas` does."""
    grounds = _for_each(estimators, lambda each: ground_of(each, areas, grid, spacing))
    ground = max(grounds, key=lambda each: len(each.values))
    if not all(np.array_equal(each.points, ground.points) for each in grounds):
        raise ValueError(
            "The analytes' models cut the areas differently. Give a spacing, and covariates that "
            "all cover the same ground, or give the cells as a table."
        )
    with recording(quiet=True):  # Cutting them has warned already.
        polygons = Polygons.read(areas, estimators[0], ground.crs)
    levels = ground.levels
    if levels is not None and ground.covariates.columns.places.dated:
        placing.require_one_date(np.ptp(levels, axis=1).any())
        levels = None
    if levels is not None and len(np.unique(np.diff(levels) > 0)) > 1:
        raise ValueError(
            "Some areas have an interval as their third coordinate and some one value, so volumes "
            "would be added to areas. Give them all a pandas.Interval."
        )
    firsts, stacks = placing.distinct(ground.points)
    for upper, lower in polygons.overlapping(in_depth=False).T if stacked else ():
        if {*stacks[ground.owners == upper]} != {*stacks[ground.owners == lower]}:
            names = " and ".join(map(shown, polygons.shapes.index[[upper, lower]]))
            raise ValueError(
                f"The areas {names} lie above one another, but their cells do not line up. Give a "
                "spacing and the same outline to both, or give cells with depths, such as a grid."
            )
    footprints = Drawn(ground.points[firsts], ground.shapes(firsts), ground.crs)
    tables, labels = [each.X for each in grounds], polygons.shapes.index
    return Units(
        tables,
        labels,
        ground.owners,
        stacks,
        footprints,
        levels,
        polygons,
        ground.uncovered,
        are_pieces=True,
    )


def _given(
    estimators: Sequence[Any], cells: Any, areas: Any, vertical: Any
) -> tuple[Units, CellTable]:
    """Take the rows of a table, or the cells of a grid, as they are."""
    shapes, ends, estimator = None, None, estimators[0]
    if isinstance(cells, CellTable):
        found = [cells]
    elif is_grid(cells):
        found = _for_each(estimators, lambda each: table_of_cells(each, cells))
    else:
        found = [CellTable(cells)] * len(estimators)
    rows = found[0]
    tables = [each.X if isinstance(each.X, pd.DataFrame) else as_frame(each.X) for each in found]
    if rows.grid is None:
        table, shapes, ends = placing.as_points(tables[0], estimator)
        tables = [table] * len(tables)
    elif not all(table.index.equals(tables[0].index) for table in tables):
        raise ValueError(
            "The analytes' covariates have values in different cells of the grid. Fill their "
            "gaps, or mask all layers alike."
        )
    points, crs, third = placing.places_of(estimator, tables[0], vertical)
    if rows.grid and (uneven := placing.on_uneven_axes(rows)):
        (points, shapes), crs = uneven, rows.grid.placement.crs or crs
    indices, matrix, points, crs = placing.on_lattice(estimator, rows, points, crs, shapes is None)

    polygons = Polygons.read(areas, estimator, crs) if is_geometry(areas) else None
    firsts, stacks = placing.distinct(points if indices is None else indices)
    keys = pd.DataFrame({"stack": stacks, "level": 0 if third is None else third})
    remedy = "Keep one row for each cell, at one date. A cell can be in only one unit."
    easts = pd.Series(points[:, 0], tables[0].index)
    reject(easts, keys.duplicated().to_numpy(), "cells", "repeats a place", remedy)
    levels = ends if ends is not None or third is None else placing.layers_of(third, stacks)
    if polygons is not None:
        owners, labels = _owners(polygons, points, crs, levels), polygons.shapes.index
        crs = crs or polygons.crs
    elif areas is None:
        owners, labels = np.zeros(len(points), dtype=int), pd.Index(["site"])
    else:
        column = _per_cell(areas, "areas", rows)
        owners, labels = pd.factorize(column, sort=True)
        if rows.grid is None:  # A layer, unlike a table, cannot leave cells out.
            reject(column, owners < 0, "areas", "has no label", "Leave those cells out.")
        if not len(labels := pd.Index(labels, name=getattr(areas, "name", None))):
            raise ValueError("areas has no label in any cell. Check that it lies on the grid.")

    footprints: Footprints
    if shapes is not None:
        footprints = Drawn(points[firsts], shapes[firsts], crs)
    elif indices is not None:
        footprints = OnLattice(indices[firsts], matrix, crs)
    else:
        groups = pd.Series(owners).groupby(stacks).max().to_numpy()
        footprints = Scattered(points[firsts], crs, groups)
    units = Units(tables, labels, owners, stacks, footprints, levels, polygons)
    return replace(units, uncovered=_check_cover(units)), rows


def _for_each(estimators: Sequence[Any], read: Any) -> list[Any]:
    """Read the ground for each estimator, but only once for those that one X serves."""
    columns = [columns_of(each) for each in estimators]
    fullest = max(range(len(columns)), key=lambda number: len(columns[number].covariates))
    lead, shared = columns[fullest], read(estimators[fullest])

    def is_served(own: Any) -> bool:
        alike = (own.coords, own.crs, own.optional) == (lead.coords, lead.crs, lead.optional)
        return alike and (
            own.order == lead.order if own.optional else {*own.covariates} <= {*lead.covariates}
        )

    return [
        shared if is_served(own) else read(each)
        for each, own in zip(estimators, columns, strict=True)
    ]


def _owners(
    polygons: Polygons, points: np.ndarray, crs: str | None, levels: np.ndarray | None
) -> np.ndarray:
    """Return the first polygon that holds each cell's centre, or −1."""
    areas, cells = polygons.holding(points, crs)
    if polygons.levels is not None and levels is not None:
        ends, own = polygons.levels.ends[areas], levels[cells]
        middles = own.mean(axis=1, keepdims=True)
        within = np.where(polygons.levels.closed[areas], np.isclose(ends, middles), False)
        within = within.any(axis=1) | (np.prod(ends - middles, axis=1) < 0)
        # An area at one level takes the layer that holds it.
        within |= (ends[:, 0] == ends[:, 1]) & (own[:, 0] <= ends[:, 0]) & (ends[:, 0] < own[:, 1])
        areas, cells = areas[within], cells[within]
    count = len(polygons.shapes)
    owners = np.full(len(points), count)
    np.minimum.at(owners, cells, areas)
    if (empty := ~np.isin(np.arange(count), owners)).any():
        places = polygons.shapes.map(lambda s: "near {:.7g}, {:.7g}".format(*s.centroid.coords[0]))
        remedy = "Check its CRS and any depths, or give a spacing to have it cut into cells."
        reject(places, empty, "The area", "holds the centre of no cell", remedy)
    return np.where(owners < count, owners, -1)


def _check_cover(units: Units) -> tuple[int, ...]:
    """Return the polygons that their cells leave partly bare, beyond what a ragged edge does."""
    if (polygons := units.polygons) is None:
        return ()
    shapely, footprints = require("shapely", "geo", "Polygons"), units.footprints
    shapes = shapely.transform(
        polygons.shapes.to_numpy(), lambda points: footprints.moved_here(points, polygons.crs)
    )
    owners, stacks = np.unique([units.owners, units.stacks], axis=1)
    counts, covered = (
        np.bincount(owners + 1, each)[1:] for each in (None, footprints.plane_areas[stacks])
    )
    gaps = 1 - covered / shapely.area(shapes)
    gaps[gaps <= np.maximum(_TOLERATED_GAP, 1 / np.sqrt(counts))] = 0
    if polygons.levels is not None and units.levels is not None and units.is_thick:
        for unit in np.flatnonzero(lengths := polygons.levels.lengths):
            own = units.levels[units.members[unit]]
            if (short := lengths[unit] - np.ptp(own)) > 0.999 * np.diff(own).max():
                gaps[unit] = max(gaps[unit], short / lengths[unit])
    if (rows := np.flatnonzero(gaps)).size:
        shares = pd.Series(gaps, units.labels).map("{:.0%}".format)
        warn(
            f"Part of the area has no cells in {rows_and_values(shares, rows)}. The results are "
            "for the rest of each. Give cells that cover the areas, or clip the areas to them.",
            WarningKind.UNCOVERED,
            areas=rows,
        )
    return tuple(rows.tolist())


def _per_cell(given: Any, name: str, rows: CellTable) -> pd.Series:
    """Return a value for each cell, from values, a layer, or the name of a column or layer."""
    source = rows.grid.dataset if rows.grid is not None else as_frame(rows.X)
    if isinstance(given, str):
        if given not in source:
            raise ValueError(
                f"{name}={given!r} names no column of the cells, which have "
                f"{listing(map(repr, source))}. Give one of those, or a value for each cell."
            )
        given = source[given]
    index = rows.X.index if rows.grid is not None else source.index
    return per_row(rows.per_row(given, name), name, index, "cells")
