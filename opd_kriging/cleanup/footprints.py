"""The ground that cells cover, seen from above: its area, its shape and the points in it."""

import functools
from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from ..extras import require
from ..inputs.places.crs import (
    as_crs,
    degrees_per_unit,
    is_geographic,
    nearest_turn,
    transform_points,
)
from ..inputs.places.polygons import polygonal


class Footprints(ABC):
    """One footprint for each stack of cells, with its centre in `crs`."""

    def __init__(self, centres: np.ndarray, crs: str | None) -> None:
        self.centres, self.crs = centres, crs
        self.in_angles = crs is not None and is_geographic(crs)
        self._shapely = require("shapely", "geo", "A cleanup plan")
        latitude = centres[:, 1].mean() * degrees_per_unit(crs) * self.in_angles
        self._scale = np.array([np.cos(np.radians(latitude)), 1])

    @functools.cached_property
    def spots(self) -> np.ndarray:
        """The centres, in a plane where neighbours are about as far apart in all directions."""
        return self.centres * self._scale

    @property
    @abstractmethod
    def shapes(self) -> np.ndarray:
        """The polygons."""

    @property
    def plane_areas(self) -> np.ndarray:
        """The areas in the units of the CRS, even if those are angles."""
        return self._shapely.area(self.shapes)

    @property
    def areas(self) -> np.ndarray:
        """The areas in the units of the CRS, or in m² if those are angles."""
        if not self.in_angles:
            return self.plane_areas
        globe, radians = as_crs(self.crs).get_geod(), np.radians(degrees_per_unit(self.crs))
        latitudes = self.centres[:, 1] * radians
        # The geometric mean of the ellipsoid's two radii of curvature.
        radii = globe.b / (1 - globe.es * np.sin(latitudes) ** 2)
        return self.plane_areas * (radians * radii) ** 2 * np.cos(latitudes)

    def moved_here(self, points: np.ndarray, crs: str | None) -> np.ndarray:
        """Return points of any CRS in that of the footprints."""
        points = transform_points(points, crs, self.crs)
        if self.in_angles:
            points[:, 0] = nearest_turn(points[:, 0], self.centres[0, 0], self.crs)
        return points

    def union(self, stacks: np.ndarray) -> Any:
        """Return the valid polygon, or multipolygon, that some footprints cover."""
        shapely, shapes = self._shapely, self.shapes[stacks]
        areas = shapely.area(shapes)
        try:
            # This is many times quicker, but right only if shared edges have the same corners.
            whole = shapely.coverage_union_all(shapes)
            if whole.is_valid and np.isclose(whole.area, areas.sum(), 1e-6, 0):
                return shapely.simplify(whole, 0)
        except shapely.errors.GEOSException:
            pass
        # Snapping closes the cracks that rounding leaves between neighbours.
        grain = 10 ** np.floor(np.log10(1e-6 * np.sqrt(areas.mean())))
        whole = shapely.set_precision(shapely.union_all(shapes, grid_size=grain), 0)
        return polygonal(np.array([shapely.simplify(whole, 0)]))[0]


class OnLattice(Footprints):
    """The cells at some columns and rows of a lattice, whose matrix `rasters.lattice` describes."""

    def __init__(self, indices: np.ndarray, matrix: np.ndarray, crs: str | None) -> None:
        self._indices, self._matrix = indices, matrix
        super().__init__(self._placed(indices + 0.5), crs)

    @functools.cached_property
    def spots(self) -> np.ndarray:
        """See `Footprints.spots`."""
        return self._indices.astype(float)

    @functools.cached_property
    def shapes(self) -> np.ndarray:
        """See `Footprints.shapes`."""
        corners = self._indices[:, None] + np.array([[0, 0], [1, 0], [1, 1], [0, 1]])
        return self._shapely.polygons(self._placed(corners))

    @property
    def plane_areas(self) -> np.ndarray:
        """See `Footprints.plane_areas`."""
        (a, b), (c, d) = self._matrix[:, :2]
        return np.full(len(self._indices), abs(a * d - b * c))

    def _placed(self, indices: np.ndarray) -> np.ndarray:
        across, down, origin = self._matrix.T
        return indices[..., :1] * across + indices[..., 1:] * down + origin


class Drawn(Footprints):
    """Footprints that came as polygons, or were cut from them."""

    def __init__(self, centres: np.ndarray, shapes: np.ndarray, crs: str | None) -> None:
        super().__init__(centres, crs)
        self._given = shapes

    @property
    def shapes(self) -> np.ndarray:
        """See `Footprints.shapes`."""
        return self._given


class Scattered(Footprints):
    """Points, each of which counts as an equal share of its group's ground.

    A point's shape is the ground nearest to it, within the convex hull of its group and a margin
    of half the usual gap between points.
    """

    def __init__(self, centres: np.ndarray, crs: str | None, groups: np.ndarray) -> None:
        super().__init__(centres, crs)
        self._groups = np.unique(groups, return_inverse=True)[1]

    @functools.cached_property
    def shapes(self) -> np.ndarray:
        """See `Footprints.shapes`."""
        shapely, origin = self._shapely, self.spots[0]
        # Large coordinates would cost the tiling its precision.
        dots = shapely.points(self.spots - origin)
        gaps = KDTree(self.spots).query(self.spots, [2])[0]
        order = np.argsort(self._groups, kind="stable")
        hulls = shapely.convex_hull(shapely.multipoints(dots[order], indices=self._groups[order]))
        margin = np.median(gaps) / 2 if len(dots) > 1 else 0.5
        shapes = shapely.buffer(hulls, margin, quad_segs=4)[self._groups]
        if len(dots) > 1:
            frame = shapely.box(*shapely.total_bounds(shapes))
            tiles = shapely.voronoi_polygons(shapely.multipoints(dots), extend_to=frame)
            tiles = polygonal(shapely.make_valid(shapely.get_parts(tiles)))
            tiles = tiles[shapely.STRtree(tiles).nearest(dots)]
            shapely.prepare(shapes)
            crossing = ~shapely.contains(shapes, tiles)
            tiles[crossing] = shapely.intersection(tiles[crossing], shapes[crossing])
            shapes = tiles
        moved = shapely.transform(shapes, lambda points: (points + origin) / self._scale)
        return polygonal(shapely.make_valid(moved))

    @property
    def plane_areas(self) -> np.ndarray:
        """See `Footprints.plane_areas`."""
        totals = np.bincount(self._groups, self._shapely.area(self.shapes))
        return (totals / np.bincount(self._groups))[self._groups]
