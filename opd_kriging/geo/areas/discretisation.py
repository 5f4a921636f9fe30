"""Cut polygons along a square lattice, into pieces whose areas add up to theirs exactly."""

from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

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

# Less than this share of a cell, or of a polygon smaller than a cell, is rounding along an edge.
_NEGLIGIBLE = 1e-7
_CUT_AT_ONCE = 1024


class Pieces(NamedTuple):
    """The number of each piece's polygon, its centroid, its area, and its column and row."""

    owners: np.ndarray
    points: np.ndarray
    areas: np.ndarray
    cells: np.ndarray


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

    def areas_in(self, crs: Any) -> np.ndarray:
        """Return roughly the polygons' areas in a CRS, with 0 for one that has no place there."""
        shapely = require("shapely", "geo", "Polygons")
        areas = shapely.area(self.shapes)
        inside = shapely.get_coordinates(shapely.point_on_surface(self.shapes))
        return np.nan_to_num(areas * self.stretch(inside, 1e-2 * np.sqrt(areas), crs), posinf=0.0)


def frame_for(shapes: np.ndarray, crs: str | None, cells: Any) -> tuple[Frame, bool]:
    """Return the plane in which to cut polygons, and whether it is that of the `cells`."""
    own = Frame(require("shapely", "geo", "Polygons").force_2d(shapes), np.eye(2, 3), crs)
    frame = _in_cells(own, cells) if isinstance(cells, Lattice) else None
    return frame or own, frame is not None


@dataclass(frozen=True)
class Cutting:
    """A lattice for each polygon. `shapes` are the frame's, with x multiplied by `widths`."""

    frame: Frame
    shapes: np.ndarray
    widths: np.ndarray
    origins: np.ndarray
    steps: np.ndarray

    @classmethod
    def of(cls, frame: Frame, aligned: bool, counts: np.ndarray, joined: bool) -> Self:
        """Aim at `counts` pieces. An `aligned` frame's cells stay apart, unless `joined`."""
        shapely = require("shapely", "geo", "Polygons")
        widths = _widths_of_a_degree(frame.shapes, None if aligned else frame.crs)
        corners, owners = shapely.get_coordinates(frame.shapes, return_index=True)
        corners[:, 0] *= widths[owners]
        shapes = shapely.set_coordinates(frame.shapes.copy(), corners)
        steps = steps_for(shapes, counts)
        if not aligned:
            return cls(frame, shapes, widths, shapely.bounds(shapes)[:, :2], steps)
        # Cells are halved, so that no piece lies in two.
        halvings = -np.log2(steps)
        halvings = np.ceil(halvings - 0.05) if joined else np.maximum(np.round(halvings), 0)
        return cls(frame, shapes, widths, np.zeros((len(steps), 2)), 0.5**halvings)

    @property
    def counts(self) -> np.ndarray:
        """About how many pieces each polygon will have, with those that its edges cut."""
        shapely = require("shapely", "geo", "Polygons")
        edges = shapely.length(self.shapes) / (2 * self.steps)
        return shapely.area(self.shapes) / self.steps**2 + edges

    def pieces(self) -> Pieces:
        """Return the pieces, in the frame."""
        owners, points, areas, cells = cut(self.shapes, self.origins, self.steps)
        points[:, 0] /= self.widths[owners]
        return Pieces(owners, points, areas / self.widths[owners], cells)

    def areas_in(self, pieces: Pieces, crs: str | None) -> np.ndarray:
        """Return the pieces' areas in a CRS. In angles, they are square degrees at the equator."""
        steps = 1e-2 * self.steps[pieces.owners]
        return pieces.areas * self.frame.stretch(pieces.points, steps, crs)

    def on_the_ground(self, pieces: Pieces) -> np.ndarray:
        """Return numbers in proportion to the pieces' true areas, whatever the projection."""
        globe = None if self.frame.crs is None else as_crs(self.frame.crs).geodetic_crs
        return self.areas_in(pieces, globe and globe.to_wkt())

    def outlines(self, owners: np.ndarray, cells: np.ndarray, crs: str | None) -> np.ndarray:
        """Return the shapes of some pieces in a CRS."""
        shapely = require("shapely", "geo", "Polygons")
        low, high = (self.origins[owners] + (cells + k) * self.steps[owners, None] for k in (0, 1))
        shapes, wholes = shapely.box(*low.T, *high.T), self.shapes[owners]
        shapely.prepare(wholes)
        edge = ~shapely.contains_properly(wholes, shapes)
        shapes[edge] = polygonal(shapely.intersection(wholes[edge], shapes[edge]))
        corners, rows = shapely.get_coordinates(shapes, return_index=True)
        corners[:, 0] /= self.widths[owners[rows]]
        return shapely.set_coordinates(shapes, self.frame.placed(corners, crs))


def steps_for(shapes: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """Return the side of the squares that cut each polygon into about `counts` pieces."""
    shapely = require("shapely", "geo", "Polygons")
    # A sliver is cut by its length, since squares as narrow as it is would be countless.
    by_area = np.sqrt(shapely.area(shapes) / counts)
    return np.maximum(by_area, shapely.length(shapes) / (4 * counts))


def cut(shapes: np.ndarray, origins: np.ndarray, steps: np.ndarray) -> Pieces:
    """Cut each polygon along its own lattice, which has a corner at its origin."""
    shapely = require("shapely", "geo", "Polygons")
    # Counting from each polygon's own first cell keeps the numbers small, and so precise.
    firsts = np.floor((shapely.bounds(shapes)[:, :2] - origins) / steps[:, None])
    least = _NEGLIGIBLE * np.minimum(shapely.area(shapes) / steps**2, 1)
    found = []
    for start in range(0, len(shapes), _CUT_AT_ONCE):
        owners, *ends = _edges(shapes[start : start + _CUT_AT_ONCE])
        owners += start
        ends = [(end - origins[owners]) / steps[owners, None] - firsts[owners] for end in ends]
        owners, cells, moments = _moments_in_cells(*_within_cells(owners, *ends))
        kept = moments[:, 0] > least[owners]
        owners, moments, cells = owners[kept], moments[kept], cells[kept] + firsts[owners[kept]]
        centroids = cells + np.clip(moments[:, 1:] / moments[:, :1], 0, 1)
        points = origins[owners] + centroids * steps[owners, None]
        found.append((owners, points, moments[:, 0] * steps[owners] ** 2, cells))
    return Pieces(*map(np.concatenate, zip(*found, strict=True)))


def _edges(shapes: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return each edge's polygon, start and end, with the polygon on its left."""
    shapely = require("shapely", "geo", "Polygons")
    parts, shape_of = shapely.get_parts(shapes, return_index=True)
    rings, part_of = shapely.get_rings(parts, return_index=True)
    backwards = shapely.is_ccw(rings) != (np.diff(part_of, prepend=-1) > 0)
    corners, ring_of = shapely.get_coordinates(rings, return_index=True)
    edges = np.flatnonzero(np.diff(ring_of) == 0)
    turned = backwards[ring_of[edges]]
    return shape_of[part_of[ring_of[edges]]], corners[edges + turned], corners[edges + ~turned]


def _within_cells(
    owners: np.ndarray, starts: np.ndarray, ends: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Split edges wherever x or y is a whole number."""
    for axis in (0, 1):
        start, end = starts[:, axis], ends[:, axis]
        low, high = np.floor(np.minimum(start, end)), np.ceil(np.maximum(start, end))
        edges, rank = ranks_within(np.maximum(high - low, 1).astype(int))
        later, whole = edges[rank > 0], rank[rank > 0]
        whole = np.where((end > start)[later], low[later] + whole, high[later] - whole)
        along = (whole - start[later]) / (end - start)[later]
        crossings = starts[later] + along[:, None] * (ends - starts)[later]
        crossings[:, axis] = whole
        owners, starts, ends = owners[edges], starts[edges], ends[edges]
        starts[rank > 0] = ends[np.flatnonzero(rank) - 1] = crossings
    return owners, starts, ends


def _moments_in_cells(
    owners: np.ndarray, starts: np.ndarray, ends: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the polygon, corner, area and first moments of the pieces in unit cells.

    By Green's theorem, a polygon is the signed sum of the strips that hang from its edges. An edge
    gives its own cell a trapezium, and every cell under it a rectangle of the same width.
    """
    cells = np.floor((starts + ends) / 2)
    order = np.lexsort([-cells[:, 1], cells[:, 0], owners])
    keys = np.column_stack([owners, cells])[order].astype(int)
    (x0, y0), (x1, y1) = (starts - cells)[order].T, (ends - cells)[order].T
    trapezia = [
        (y0 + y1) / 2,
        (x0 * (2 * y0 + y1) + x1 * (y0 + 2 * y1)) / 6,
        (y0**2 + y0 * y1 + y1**2) / 6,
    ]
    rectangles = [np.ones(len(x0)), (x0 + x1) / 2, np.full(len(x0), 0.5)]
    firsts = np.flatnonzero(np.diff(keys, axis=0, prepend=-1).any(axis=1))
    own, passed = (
        np.add.reduceat(np.column_stack(terms) * (x0 - x1)[:, None], firsts)
        for terms in (trapezia, rectangles)
    )
    # The rectangles of a column cancel below its last edge, so one running sum serves them all.
    keys, under = keys[firsts], np.cumsum(passed, axis=0)
    # Down to the next edge, the cells are wholly inside or wholly outside.
    gaps = np.where(under[:, 0] > 0.5, -np.diff(keys[:, 2], append=0), 1)
    sources, rank = ranks_within(np.maximum(gaps, 1))
    moments = np.where(rank[:, None] > 0, [1, 0.5, 0.5], (own + under - passed)[sources])
    return keys[sources, 0], keys[sources, 1:] - rank[:, None] * [0, 1], moments


def ranks_within(counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return, for groups of these sizes, each member's group and its rank there."""
    groups = np.repeat(np.arange(len(counts)), counts)
    return groups, np.arange(len(groups)) - (np.cumsum(counts) - counts)[groups]


def _widths_of_a_degree(shapes: np.ndarray, crs: str | None) -> np.ndarray:
    """Return the factor on longitudes that makes a polygon's pieces square at its widest."""
    if crs is None or not is_geographic(crs):
        return np.ones(len(shapes))
    _, south, _, north = require("shapely", "geo", "Polygons").bounds(shapes).T
    return np.cos(np.radians(np.clip(0, south, north) * degrees_per_unit(crs)))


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
