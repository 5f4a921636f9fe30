"""Turn polygons into the points that stand for them, and the area or volume that each stands for.

How an area is cut depends on the area and the model alone, and never on the other areas.
"""

import functools
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ...alerts import WarningKind, recording, warn
from ...decision import arguments
from ...estimator.blocks import resolution_of
from ...estimator.regressor import model_of
from ...evaluation.unwrapping import unwrap
from ...extras import require
from ...inputs.messages import reject, rows_and_values
from ...inputs.places.crs import (
    as_crs,
    is_geographic,
    on_sphere,
    to_degrees,
    transform_points,
    whole_turns,
)
from ...inputs.places.polygons import is_geometry, points_in, read_polygons
from ...inputs.tables import Key
from ...memory import require_memory
from .covariates import Covariates
from .discretisation import Cutting, Lattice, Pieces, frame_for, ranks_within
from .samples import Extents, Spread, level_gap, vertical_ratio

# A point's own deviation from its piece must count for little beside the samples' gaps.
_FEWEST_POINTS, _POINTS_PER_PLACE, _POINTS_PER_LOOSE_CELL = 64, 32, 4
_FEWEST_LAYERS, _MOST_LAYERS = 4, 1000
# Of the points that are chosen without being asked for, over ground as large as the survey.
_MOST_POINTS = 200_000
_MOST_ASKED_FOR = 3e7
# At the peak of `predict_areas`, beside a few for each column of X.
_FLOATS_PER_POINT = 30
# An outline seldom follows a raster's edge exactly, so less than this is not worth a warning.
_TOLERATED_GAP = 0.01


@dataclass(frozen=True)
class Ground:
    """The points that have every value, in the order of their areas.

    `columns` are their positions in `pieces`, which points above one another share. A point stands
    for its piece between the shares `along` of its area's interval. `values` are the columns of X.
    `extents` say how the areas lie to the samples, and `uncovered` are those that lack covariates.
    """

    estimator: Any
    covariates: Covariates
    crs: str | None
    cutting: Cutting
    pieces: Pieces
    columns: np.ndarray
    along: np.ndarray
    values: dict[Key, Any]
    extents: Extents = field(default_factory=Extents)
    uncovered: tuple[int, ...] = ()

    @functools.cached_property
    def X(self) -> pd.DataFrame:
        """The rows for the estimator."""
        return self.covariates.columns.frame(self.values, np.arange(len(self.columns)))

    @functools.cached_property
    def sites(self) -> np.ndarray:
        """The points in the coordinates of the regressor's `sites_`."""
        return _sites(self.estimator, self.X)

    @functools.cached_property
    def owners(self) -> np.ndarray:
        """The position of each point's area."""
        return self.pieces.owners[self.columns]

    @functools.cached_property
    def points(self) -> np.ndarray:
        """The x and y of each point in `crs`, the polygons' own."""
        return self.cutting.frame.placed(self.pieces.points, self.crs)[self.columns]

    @functools.cached_property
    def weights(self) -> np.ndarray:
        """What each point counts for in its area's mean, whatever the projection."""
        return self._on_the_ground[self.columns] * np.diff(self.along)[:, 0]

    @functools.cached_property
    def sizes(self) -> np.ndarray:
        """Each point's area in `crs`, or in m² for degrees, times its share of any interval."""
        sizes = self.cutting.areas_in(self.pieces, self.crs)[self.columns]
        if self.crs is not None and is_geographic(self.crs):
            # The product of the ellipsoid's two radii of curvature.
            globe, latitudes = as_crs(self.crs).get_geod(), to_degrees(self.points, self.crs)[:, 1]
            radii = globe.b / (1 - globe.es * np.sin(np.radians(latitudes)) ** 2)
            sizes *= np.radians(radii) ** 2
        if (levels := self.covariates.levels) is not None:
            lengths = levels.lengths[self.owners]
            sizes *= np.where(lengths > 0, lengths * np.diff(self.along)[:, 0], 1)
        return sizes

    @property
    def levels(self) -> np.ndarray | None:
        """Each point's low and high end as the areas give them, with times in days since 1970."""
        if (levels := self.covariates.levels) is None:
            return None
        ends = np.column_stack([levels.at(self.owners, along) for along in self.along.T])
        if ends.dtype.kind in "Mm":
            return (ends - np.zeros(1, ends.dtype)) / np.timedelta64(1, "D")
        return ends

    def shapes(self, rows: np.ndarray) -> np.ndarray:
        """Return the outlines in `crs` of the pieces that some points stand for."""
        pieces = self.columns[rows]
        return self.cutting.outlines(
            self.pieces.owners[pieces], self.pieces.cells[pieces], self.crs
        )

    @property
    def spread(self) -> Spread:
        """The points as they are compared with the samples."""
        return Spread(self.sites, self.owners, self.weights)

    def usable_shares(self) -> np.ndarray:
        """Return the share of each area that the points stand for."""
        count = len(self.cutting.shapes)
        whole = np.bincount(self.pieces.owners, self._on_the_ground, count)
        with np.errstate(invalid="ignore"):
            return np.bincount(self.owners, self.weights, count) / whole

    def sites_at(self, points: np.ndarray, owners: np.ndarray, along: float) -> np.ndarray:
        """Return what the regressor would be given as the coordinates of other points of areas."""
        first, shares = np.zeros(len(points), dtype=int), np.full(len(points), along)
        values = {key: column.take(first) for key, column in self.values.items()}
        values |= self.covariates.coordinates(points, self.crs, owners, shares)
        return _sites(self.estimator, self.covariates.columns.frame(values, np.arange(len(points))))

    @functools.cached_property
    def _on_the_ground(self) -> np.ndarray:
        return self.cutting.on_the_ground(self.pieces)


def ground_of(estimator: Any, areas: Any, grid: Any = None, spacing: Any = None) -> Ground:
    """Return the points that stand for areas. The arguments are those of `predict_areas`."""
    if spacing is not None:
        spacing = arguments.single(arguments.positive(spacing, "spacing"), "spacing")
    regressor, covariates = unwrap(estimator)[0], Covariates(estimator, table_of_areas(areas), grid)
    shapes, crs = _polygons(areas, covariates)
    cells, levels = covariates.source.cells, covariates.levels
    frame, aligned = frame_for(shapes.to_numpy(), crs, cells)
    sizes, layers = frame.areas_in(covariates.crs or frame.crs), np.ones(len(shapes), dtype=int)

    samples = model_of(regressor).layout.places.points_of(regressor.sites_)
    outlines = _Outlines(shapes.to_numpy(), crs, transform_points(samples, covariates.crs, crs))
    ends, model_sizes, followed = None, sizes, True
    if covariates.columns.optional or (levels is not None and levels.lengths.any()):
        # A Pipeline's steps may move the coordinates, and only a whole row of X can show where to.
        fewest = Cutting.of(frame, aligned, np.full(len(shapes), _FEWEST_POINTS), joined=True)
        rough = _points(estimator, covariates, crs, fewest, layers)
        _check_cover(shapes, rough.usable_shares(), covariates, only_if_none=True)
        if covariates.columns.optional and _are_moved(regressor, rough):
            outlines, followed = _after_steps(rough, shapes.to_numpy(), regressor.sites_)
            model_sizes = require("shapely", "geo", "Polygons").area(outlines.shapes)
        if levels is not None and levels.lengths.any():
            ends = _ends_for_regressor(rough, shapes.to_numpy())
            layers = np.where(levels.lengths > 0, _layers(regressor, np.ptp(ends, axis=1)), 1)
    inside = outlines.holding()

    if spacing is None:
        loose = 0.0 if isinstance(cells, Lattice) or not cells else sizes / cells
        counts = _counts(regressor, model_sizes, inside, loose, layers)
    else:
        counts = sizes / spacing**2
    cutting = Cutting.of(frame, aligned, np.maximum(counts, _FEWEST_POINTS), spacing is not None)
    points = _points(estimator, covariates, crs, cutting, layers)
    uncovered = _check_cover(shapes, points.usable_shares(), covariates)
    closed = None
    if ends is not None and levels is not None:
        order = np.argsort(ends, axis=1)
        ends, closed = (np.take_along_axis(each, order, 1) for each in (ends, levels.closed))
    extents = Extents(inside if followed else None, ends, closed)
    return replace(points, extents=extents, uncovered=tuple(uncovered))


def table_of_areas(areas: Any) -> Any:
    """Return any form of polygons as a GeoDataFrame."""
    geopandas = require("geopandas", "geo", "Polygons")
    if not is_geometry(areas):
        raise TypeError(
            f"areas must be a GeoDataFrame of polygons; got {type(areas).__name__}. For blocks "
            "that are given as points, use predict_blocks."
        )
    if not isinstance(areas, geopandas.GeoDataFrame):
        areas = geopandas.GeoDataFrame(geometry=geopandas.GeoSeries(areas))
    if not len(areas):
        raise ValueError("areas has no rows. Give it at least one polygon.")
    return areas


class _Outlines(NamedTuple):
    """Polygons and the samples' x and y, in one CRS."""

    shapes: np.ndarray
    crs: str | None
    samples: np.ndarray

    def holding(self) -> np.ndarray:
        """Return a row of two numbers for each polygon and each sample in it or on its edge."""
        return np.unique(points_in(self.shapes, self.samples, whole_turns(self.crs)), axis=1).T


def _polygons(areas: Any, covariates: Covariates) -> tuple[pd.Series, str | None]:
    source = covariates.source
    holder = "the model" if source.crs is None else "the grid"
    known = source.crs or covariates.crs
    shapes, crs = read_polygons(areas, "The geometry of areas", known, holder)
    if known is None:
        covariates.columns.places.require_place_for(crs, "The polygons are")
    return shapes, crs


def _points(
    estimator: Any, covariates: Covariates, crs: str | None, cutting: Cutting, layers: np.ndarray
) -> Ground:
    """Cut the polygons, cut each piece into its area's `layers`, and look up the covariates."""
    total = float(cutting.counts @ layers)
    remedy = (
        "Give a larger spacing, which is in the units of the samples' coordinates, or pass fewer "
        "areas at a time."
    )
    if total > _MOST_ASKED_FOR:
        raise ValueError(f"The areas would be cut into {total:,.0f} pieces. {remedy}")
    floats = _FLOATS_PER_POINT + 4 * len(covariates.columns.covariates)
    require_memory(floats * total, f"Cutting the areas into {total:,.0f} pieces", remedy)
    pieces = cutting.pieces()
    columns, ranks = ranks_within(layers[pieces.owners])
    owners = pieces.owners[columns]
    along = (ranks[:, None] + [0, 1]) / layers[owners, None]
    points = cutting.frame.placed(pieces.points, crs)[columns]
    rows, values = covariates.values(points, crs, owners, along.mean(axis=1))
    return Ground(estimator, covariates, crs, cutting, pieces, columns[rows], along[rows], values)


def _sites(estimator: Any, X: pd.DataFrame) -> np.ndarray:
    with recording(quiet=True):  # Whatever X is worth a warning for, the prediction will say.
        regressor, transformed = unwrap(estimator, X)
        layout = model_of(regressor).layout
        return layout.sites(layout.align(transformed))


def _are_moved(regressor: Any, points: Ground) -> bool:
    """Tell whether a Pipeline's steps change x and y."""
    given = np.column_stack([points.values[key] for key in points.covariates.columns.coords[:2]])
    read = model_of(regressor).layout.places.points_of(points.sites)
    # A point that is a hair from a sample is put on it, so a few may differ.
    return bool(np.isclose(read, given, 1e-12, 0).mean() < 0.9)


def _after_steps(points: Ground, shapes: np.ndarray, sites: np.ndarray) -> tuple[_Outlines, bool]:
    """Return the polygons as a Pipeline's steps move them, and whether that can be trusted.

    It cannot if the steps tilt a layer, fold a polygon, or mix covariates into the coordinates.
    """
    shapely = require("shapely", "geo", "Polygons")
    shapes = shapely.segmentize(shapely.force_2d(shapes), shapely.length(shapes) / 64)
    corners, owners = shapely.get_coordinates(shapes, return_index=True)
    moved = points.sites_at(corners, owners, 0.5)
    shapely.set_coordinates(shapes, moved[:, :2])
    tilts = moved[:, 2:] - moved[np.searchsorted(owners, owners), 2:]
    again = points.sites_at(points.points, points.owners, 0.5)
    followed = (
        shapely.is_valid(shapes).all()
        and np.allclose(tilts, 0, atol=1e-9 * np.abs(moved[:, 2:]).max(initial=0))
        and np.allclose(again[:, :2], points.sites[:, :2], 1e-9, 1e-9 * np.ptp(moved[:, :2]))
    )
    return _Outlines(shapes, None, sites[:, :2]), bool(followed)


def _ends_for_regressor(points: Ground, shapes: np.ndarray) -> np.ndarray:
    """Return the ends of each area's interval in the units of the regressor's `sites_`."""
    shapely = require("shapely", "geo", "Polygons")
    inside, areas = (
        shapely.get_coordinates(shapely.point_on_surface(shapes)),
        np.arange(len(shapes)),
    )
    return np.column_stack([points.sites_at(inside, areas, along)[:, 2] for along in (0, 1)])


def _counts(
    regressor: Any, sizes: np.ndarray, inside: np.ndarray, loose_cells: Any, layers: np.ndarray
) -> np.ndarray:
    """Return how many pieces each polygon wants, given its area in the regressor's coordinates."""
    places, place_of = np.unique(regressor.sites_[:, :2], axis=0, return_inverse=True)
    held = np.unique([inside[:, 0], place_of.ravel()[inside[:, 1]]], axis=1)[0]
    flat = on_sphere(places) if regressor.metric_ == "geographic" else places
    width, length = np.sort(np.ptp(flat, axis=0))[-2:]
    surveyed = max(length * max(width, length / len(places)), 1e-300)
    shares = np.maximum(
        np.minimum(sizes, surveyed) / surveyed,
        np.bincount(held, minlength=len(sizes)) / len(places),
    )
    by_range = sizes / resolution_of(model_of(regressor).kriging).spacing ** 2
    wanted = np.maximum(_POINTS_PER_PLACE * len(places) * shares, by_range)
    wanted = np.maximum(wanted, _POINTS_PER_LOOSE_CELL * loose_cells)
    return np.minimum(wanted, _MOST_POINTS * shares / layers)


def _layers(regressor: Any, lengths: np.ndarray) -> np.ndarray:
    """Return how many layers resolve both the covariance and the samples along some intervals."""
    gap = level_gap(regressor.sites_)
    step = resolution_of(model_of(regressor).kriging).spacing * vertical_ratio(regressor)
    if regressor.metric_ == "geographic":
        step *= 111.2  # The kilometres in a degree.
    # What is far shorter than the samples' gaps averages out, as a nugget does.
    step = np.clip(step, gap / 6, gap / 2) if gap else step
    return np.clip(np.ceil(lengths / step - 1e-6), _FEWEST_LAYERS, _MOST_LAYERS).astype(int)


def _check_cover(
    shapes: pd.Series, shares: np.ndarray, covariates: Covariates, only_if_none: bool = False
) -> list[int]:
    """Refuse the areas that have no usable point, and return those that lack some."""
    if only_if_none and (shares > 0).any():
        return []
    read = bool(covariates.source.keys)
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
