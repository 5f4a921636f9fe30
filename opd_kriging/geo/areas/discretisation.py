"""Cut polygons along a square lattice, into pieces whose areas add up to theirs exactly."""

from typing import Any, NamedTuple

import numpy as np

from ...estimator.blocks import Resolution
from ...extras import require
from ...inputs.places.crs import (
    as_crs,
    degrees_per_unit,
    is_geographic,
    nearest_turn,
    on_sphere,
    same_crs,
    to_degrees,
    transform_points,
)
from ...inputs.places.polygons import polygonal

_FEWEST_POINTS = 64
# Of the points that are chosen without being asked for, beyond each polygon's fewest.
_MOST_POINTS = 200_000
_MOST_ASKED_FOR = 3e7
_POINTS_PER_LOOSE_CELL = 4
_QUARTERS = np.array([[0, 0], [0, 1], [1, 0], [1, 1]])
# Less than this share of a cell, or of a polygon smaller than a cell, is rounding along an edge.
_NEGLIGIBLE = 1e-7
_CUT_AT_ONCE = 256


class Lattice(NamedTuple):
    """The cells that hold covariates: their matrix (see `rasters.lattice`), and its CRS."""

    matrix: np.ndarray
    crs: str | None


class Frame(NamedTuple):
    """Polygons in the plane where they are cut, and the matrix from there to `crs`."""

    shapes: np.ndarray
    matrix: np.ndarray
    crs: str | None

    def placed(self, points: np.ndarray, crs: Any) -> np.ndarray:
        """Return points of the plane in a CRS."""
        return transform_points(points @ self.matrix[:, :2].T + self.matrix[:, 2], self.crs, crs)

    def stretch(self, points: np.ndarray, steps: np.ndarray, crs: Any) -> np.ndarray:
        """Return the area in a CRS of a unit of area at each point. Angles count as degrees."""
        moved = [
            self.placed(points + steps[:, None] * way, crs) for way in ([0, 0], [1, 0], [0, 1])
        ]
        if crs is not None and is_geographic(crs):
            moved = [on_sphere(to_degrees(each, crs)) for each in moved]
        with np.errstate(invalid="ignore"):
            padding = ((0, 0), (0, 3 - moved[0].shape[1]))
            sides = [np.pad(each - moved[0], padding) for each in moved[1:]]
            return np.linalg.norm(np.cross(sides[0], sides[1]), axis=1) / steps**2


def discretise(
    shapes: np.ndarray,
    crs: str | None,
    model_crs: str | None,
    resolution: Resolution,
    spacing: float | None,
    cells: Lattice | float | None,
) -> "Pieces":
    """Return pieces with their points in `crs`, the polygons' own, and their areas on the ground.

    `cells` hold the covariates: on a lattice, which the cuts then follow, or else with about this
    area each, in the model's CRS.
    """
    shapely = require("shapely", "geo", "Polygons")
    own = Frame(shapely.force_2d(shapes), np.eye(2, 3), crs)
    frame = _in_cells(own, cells) if isinstance(cells, Lattice) else None
    aligned, frame = frame is not None, frame or own
    areas = shapely.area(frame.shapes)
    inside = shapely.get_coordinates(shapely.point_on_surface(frame.shapes))
    sizes = areas * frame.stretch(inside, 1e-2 * np.sqrt(areas), model_crs or frame.crs)
    sizes = np.nan_to_num(sizes, posinf=0.0)  # Such a polygon is named when it gets no points.
    counts = _counts(sizes, resolution, spacing, None if isinstance(cells, Lattice) else cells)
    widths = np.ones(len(shapes)) if aligned else _widths_of_a_degree(frame.shapes, crs)
    corners, owners = shapely.get_coordinates(frame.shapes, return_index=True)
    corners[:, 0] *= widths[owners]
    shapes = shapely.set_coordinates(frame.shapes.copy(), corners)
    steps = steps_for(shapes, counts)
    if aligned:
        # Cells are halved, so that no piece lies in two. Only a spacing may join them.
        halvings = -np.log2(steps)
        halvings = np.ceil(halvings - 0.05) if spacing else np.maximum(np.round(halvings), 0)
        steps = 0.5**halvings
    if (total := (areas * widths / steps**2).sum()) > _MOST_ASKED_FOR:
        raise ValueError(
            f"The areas would be cut into {total:,.0f} pieces. Give a larger spacing, which is in "
            "the units of the model's coordinates, or pass fewer areas at a time."
        )
    origins = np.zeros((len(steps), 2)) if aligned else shapely.bounds(shapes)[:, :2]
    owners, points, areas = cut(shapes, origins, steps)
    points[:, 0] /= widths[owners]
    ground = None if frame.crs is None else as_crs(frame.crs).geodetic_crs
    areas *= frame.stretch(points, 1e-2 * steps[owners], ground and ground.to_wkt())
    return Pieces(owners, frame.placed(points, crs), areas / widths[owners])


def _widths_of_a_degree(shapes: np.ndarray, crs: str | None) -> np.ndarray:
    """Return the factor on longitudes that makes a polygon's pieces square at its widest."""
    if crs is None or not is_geographic(crs):
        return np.ones(len(shapes))
    _, south, _, north = require("shapely", "geo", "Polygons").bounds(shapes).T
    return np.cos(np.radians(np.clip(0, south, north) * degrees_per_unit(crs)))


def _counts(
    sizes: np.ndarray, resolution: Resolution, spacing: float | None, cell: float | None
) -> np.ndarray:
    """Return how many points each polygon wants, given its area in the model's CRS."""
    if spacing is not None:
        return np.maximum(sizes / spacing**2, _FEWEST_POINTS)
    total = max(sizes.sum(), 1e-300)
    wanted = max(resolution.points, total / resolution.spacing**2)
    if cell:
        wanted = max(wanted, _POINTS_PER_LOOSE_CELL * total / cell)
    return np.maximum(min(wanted, _MOST_POINTS) * sizes / total, _FEWEST_POINTS)


def _in_cells(own: Frame, lattice: Lattice) -> Frame | None:
    """Return the polygons in columns and rows, unless the lattice's CRS tears one apart."""
    shapely = require("shapely", "geo", "Polygons")
    shapes, (matrix, crs) = own.shapes, lattice
    moves = own.crs is not None and crs is not None and not same_crs(own.crs, crs)
    # A straight edge is a curve in another CRS.
    shapes = shapely.segmentize(shapes, shapely.length(shapes) / 64) if moves else shapes.copy()
    points, owners = shapely.get_coordinates(shapes, return_index=True)
    points = transform_points(points, own.crs, crs)
    if not np.isfinite(points).all():
        return None
    if moves and is_geographic(crs):
        first = points[np.searchsorted(owners, owners), 0]
        points[:, 0] = nearest_turn(points[:, 0], first, crs)
    shapely.set_coordinates(shapes, (points - matrix[:, 2]) @ np.linalg.inv(matrix[:, :2]).T)
    return Frame(shapes, matrix, crs) if shapely.is_valid(shapes).all() else None


class Pieces(NamedTuple):
    """The number of each piece's polygon, its centroid and its area."""

    owners: np.ndarray
    points: np.ndarray
    areas: np.ndarray


def steps_for(shapes: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """Return the side of the squares that cut each polygon into about `counts` pieces."""
    shapely = require("shapely", "geo", "Polygons")
    # A sliver is cut by its length, since squares as narrow as it is would be countless.
    by_area = np.sqrt(shapely.area(shapes) / counts)
    return np.maximum(by_area, shapely.length(shapes) / (4 * counts))


def cut(shapes: np.ndarray, origins: np.ndarray, steps: np.ndarray) -> Pieces:
    """Cut each polygon along its own lattice, which has a corner at its origin."""
    found = []
    for start in range(0, len(shapes), _CUT_AT_ONCE):
        rows = slice(start, start + _CUT_AT_ONCE)
        owners, points, areas = _quartered(shapes[rows], origins[rows], steps[rows])
        found.append((start + owners, points, areas))
    return Pieces(*map(np.concatenate, zip(*found, strict=True)))


def _quartered(shapes: np.ndarray, origins: np.ndarray, steps: np.ndarray) -> Pieces:
    """Quarter squares only where an edge crosses them, so that the work follows the outline."""
    shapely = require("shapely", "geo", "Polygons")
    least = _NEGLIGIBLE * np.minimum(shapely.area(shapes), steps**2)
    bounds = (shapely.bounds(shapes) - np.tile(origins, 2)) / steps[:, None]
    owners, corners = np.arange(len(shapes)), np.floor(bounds[:, :2])
    sides = 2 ** np.ceil(np.log2(np.maximum((bounds[:, 2:] - corners).max(axis=1), 1)))
    parts, found = shapes, []
    while len(owners):
        areas, step = shapely.area(parts), steps[owners]
        full = areas > (sides * step) ** 2 - least[owners]
        squares, cells = _cells_of(corners[full], sides[full].astype(int))
        whose = owners[full][squares]
        found.append(
            (whose, origins[whose] + (cells + 0.5) * steps[whose, None], steps[whose] ** 2)
        )
        partial = ~full & (areas > least[owners])
        last, split = partial & (sides == 1), np.repeat(np.flatnonzero(partial & (sides > 1)), 4)
        centroids = shapely.get_coordinates(shapely.centroid(parts[last]))
        found.append((owners[last], centroids, areas[last]))
        owners, sides = owners[split], sides[split] / 2
        corners = corners[split] + np.tile(_QUARTERS, (len(split) // 4, 1)) * sides[:, None]
        low, high = (
            origins[owners] + corner * steps[owners, None]
            for corner in (corners, corners + sides[:, None])
        )
        parts = polygonal(shapely.intersection(parts[split], shapely.box(*low.T, *high.T)))
    owners, points, areas = map(np.concatenate, zip(*found, strict=True))
    order = np.argsort(owners, kind="stable")
    return Pieces(owners[order], points[order], areas[order])


def _cells_of(corners: np.ndarray, sides: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return, for each unit cell of some squares, its square and its own corner."""
    squares = np.repeat(np.arange(len(sides)), sides**2)
    within = np.arange(len(squares)) - (np.cumsum(sides**2) - sides**2)[squares]
    return squares, corners[squares] + np.column_stack(np.divmod(within, sides[squares]))
