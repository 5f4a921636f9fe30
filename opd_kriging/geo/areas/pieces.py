"""Cut polygons along a square lattice, into pieces whose areas add up to theirs exactly."""

from typing import NamedTuple

import numpy as np

from ...extras import require
from ...inputs.places.polygons import polygonal

_QUARTERS = np.array([[0, 0], [0, 1], [1, 0], [1, 1]])
# Less than this share of a cell, or of a polygon smaller than a cell, is rounding along an edge.
_NEGLIGIBLE = 1e-7
_CUT_AT_ONCE = 256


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
