"""The X of points in polygons, from the polygons' own columns and perhaps a grid or a table."""

from dataclasses import replace
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from ...extras import require
from ...inputs.messages import listing, reject, reject_missing
from ...inputs.places.crs import is_geographic, nearest_turn, to_degrees, transform_points
from ...inputs.places.geodata import GEOMETRY_KEYS, geometry_columns
from ...inputs.places.reader import PlaceReader
from ...inputs.tables import Key, with_index_levels
from ..grids.cells import table_at
from ..grids.columns import Columns, columns_of
from ..grids.grid import resolve_grid
from ..grids.placement import axis_values, name_of_third, with_zone
from ..grids.tables import is_table, read_table
from ..rasters import lattice
from ..rasters.metadata import Raster
from .discretisation import Lattice

# A scattered point reaches as far as this neighbour, which leaves few gaps between points.
_REACH = 6


class Levels(NamedTuple):
    """Each area's first and last depth or date, and whether each of the two belongs to it."""

    ends: np.ndarray
    closed: np.ndarray

    @classmethod
    def of(cls, column: pd.Series, subject: str, places: PlaceReader) -> Self:
        """Read a column in which any row may be a `pandas.Interval`."""
        closed, sides = np.ones((len(column), 2), dtype=bool), [column, column]
        if any(isinstance(cell, pd.Interval) for cell in column):
            empty = np.array([getattr(cell, "is_empty", False) for cell in column])
            remedy = (
                "Give it two different ends, or give the one value without an Interval. Write the "
                "ends as floats, as in pd.Interval(0.0, 0.5): if the first is an integer, pandas "
                "can round the second down."
            )
            reject(column.astype(str), empty, subject, "is an empty interval", remedy)
            for number, side in enumerate(("left", "right")):
                sides[number] = pd.Series([getattr(c, side, c) for c in column], column.index)
                closed[:, number] = [getattr(c, f"closed_{side}", True) for c in column]
        return cls(np.column_stack([axis_values(side, subject, places) for side in sides]), closed)

    @property
    def lengths(self) -> np.ndarray:
        """The lengths of the intervals, in days for times, and 0 for an area at one level."""
        lengths = self.ends[:, 1] - self.ends[:, 0]
        return lengths / np.timedelta64(1, "D") if lengths.dtype.kind == "m" else lengths

    def at(self, owners: np.ndarray, along: np.ndarray) -> np.ndarray:
        """Return the values that are a share `along` some areas' intervals."""
        first, last = self.ends[owners].T
        return np.where(along == 1, last, first + (last - first) * along)


class Covariates:
    """Knows where each column comes from.

    A covariate is the source's if it has one, as that is finer. A depth or date is the polygon's.
    `crs` is the model's, or failing that the source's.
    """

    def __init__(self, estimator: Any, areas: pd.DataFrame, grid: Any) -> None:
        self.columns = columns = columns_of(estimator)
        if len(columns.coords) < 2:
            raise ValueError(
                "Areas need a model with two or three coordinates. Use predict_blocks."
            )
        third, wanted = columns.coords[2:], [*columns.coords[2:], *columns.covariates]
        own = with_index_levels(pd.DataFrame(areas.drop(columns=geometry_columns(areas))), wanted)
        if (key := columns.places.third_in(own)) is not None:
            own = own.rename(columns={key: third[0]})
        elif columns.places.has_height and (heights := _flat_heights(areas)) is not None:
            own = own.assign(**{str(third[0]): heights})
        offered = [key for key in wanted if key in own]
        self.source = Source()
        if is_table(grid):
            self.source = PointTable(columns, grid, offered)
        elif grid is not None:
            self.source = GridLayers(estimator, columns, grid, offered)
        self.crs = columns.crs or self.source.crs
        self._own = own[[key for key in offered if key not in self.source.keys]]
        self._check(third if columns.optional else wanted)
        self.levels: Levels | None = None
        if third and third[0] in self._own:
            name = "z" if columns.places.has_height else third[0]
            self.levels = Levels.of(
                self._own[third[0]], f"Column {name!r} of areas", columns.places
            )
            self._own = self._own.drop(columns=third)

    def values(
        self, points: np.ndarray, crs: str | None, owners: np.ndarray, along: np.ndarray
    ) -> tuple[np.ndarray, dict[Key, Any]]:
        """Return the numbers of the points that have every value, and the columns of X there."""
        values = self.coordinates(points, crs, owners, along)
        finite = [np.isfinite(each) for each in values.values() if isinstance(each, np.ndarray)]
        rows = np.flatnonzero(np.all(finite, axis=0))
        found: dict[Key, Any] = {}
        if self.source.keys and len(rows):
            covered, found = self.source.look_up(points[rows], crs)
            rows = rows[covered]
        own = {key: column.array.take(owners[rows]) for key, column in self._own.items()}
        return rows, found | {key: column[rows] for key, column in values.items()} | own

    def coordinates(
        self, points: np.ndarray, crs: str | None, owners: np.ndarray, along: np.ndarray
    ) -> dict[Key, Any]:
        """Return the coordinates of points that are a share `along` their areas' intervals."""
        places = self.columns.places
        third = [] if self.levels is None else [self.levels.at(owners, along)]
        # A polygon's height is in its own CRS, as a point's is.
        heights = third if places.has_height else []
        placed = list(transform_points(np.column_stack([points, *heights]), crs, self.crs).T)
        if third and not heights:
            placed.append(with_zone(third[0], places).array)
        return dict(zip(places.coords, placed, strict=False))

    def _check(self, required: list[Key]) -> None:
        """The steps of a Pipeline may do without a column, or fill its gaps."""
        if missing := [key for key in required if key not in [*self._own, *self.source.keys]]:
            missing = ["z" if key == GEOMETRY_KEYS[2] else key for key in missing]
            raise ValueError(
                f"The model needs {listing(map(repr, missing))} at each point of the areas. Pass a "
                "grid or a table of points that has them, or give areas columns of those names."
            )
        for key, column in self._own.items():
            if key in required:
                subject = f"Column {key!r} of areas"
                reject_missing(column, column.isna().to_numpy(), subject, "fill them in")


def _flat_heights(areas: Any) -> np.ndarray | None:
    """Return the height of each polygon, if every one lies level at a height of its own."""
    shapely = require("shapely", "geo", "Polygons")
    corners, owners = shapely.get_coordinates(
        areas.geometry.to_numpy(), include_z=True, return_index=True
    )
    heights = (
        pd.Series(corners[:, 2]).groupby(owners).agg(["min", "max"]).reindex(range(len(areas)))
    )
    return (
        heights["min"].to_numpy() if np.allclose(heights["min"], heights["max"], 0, 1e-3) else None
    )


class Source:
    """Has the columns `keys`, and by itself none.

    `cells` hold the values: on a lattice, or else with about this area each, in the model's CRS.
    """

    def __init__(self) -> None:
        self.keys: list[Key] = []
        self.crs: str | None = None
        self.cells: Lattice | float | None = None

    def look_up(self, points: np.ndarray, crs: str | None) -> tuple[np.ndarray, dict[Key, Any]]:
        """Return the numbers of the points that have every value, and the values there."""
        return np.arange(len(points)), {}


class GridLayers(Source):
    """Gives each point the values of its cell. What the polygons have `offered` may be absent."""

    def __init__(self, estimator: Any, columns: Columns, grid: Any, offered: list[Key]) -> None:
        xarray = require("xarray", "geo", "A grid")
        if not isinstance(grid, xarray.Dataset | xarray.DataArray):
            raise TypeError(
                f"grid must be an xarray.Dataset or a table of points; got {type(grid).__name__}."
            )
        layers = grid if isinstance(grid, xarray.Dataset) else Raster(grid).dataset
        needed = [key for key in columns.covariates if key in layers or key not in offered]
        columns, third = replace(columns, covariates=needed), columns.coords[2:]
        if third and (third[0] in offered or name_of_third(layers, columns) is None):
            columns = columns.without_third()
        self._grid = resolved = resolve_grid(estimator, grid, columns=columns)
        self.keys, self.crs = list(resolved.layers)[2:], resolved.placement.crs
        placement = resolved.placement
        if resolved.plane is None:
            raise ValueError("The grid must have two dimensions for its x and y.")
        if resolved.matrix is not None and placement.axes in (None, placement.names):
            self.cells = Lattice(resolved.matrix, placement.crs)
            return
        picks = lattice.spread_picks(resolved.dataset, resolved.plane)
        some = resolved.dataset[placement.names].isel(picks).to_dataframe().reset_index()
        count = np.prod([resolved.dataset.sizes[dim] for dim in resolved.plane])
        self.cells = _covered_area(some[placement.names].to_numpy(float), self.crs, columns) / count

    def look_up(self, points: np.ndarray, crs: str | None) -> tuple[np.ndarray, dict[Key, Any]]:
        """See `Source.look_up`."""
        found = table_at(self._grid, points, crs)
        if len(found) and self.keys[0] not in found:
            found[self.keys[0]] = found.geometry.z  # A Pipeline's heights are in its points.
        values = {key: found[key].array for key in self.keys if len(found)}
        return found.index.to_numpy(), values


class PointTable(Source):
    """Gives each point the values of the nearest row, which stands for a cell around it."""

    def __init__(self, columns: Columns, given: Any, offered: list[Key]) -> None:
        third = [key for key in columns.coords[2:] if key not in offered]
        table, (places, crs, _) = read_table(given, columns, "The table of points")
        self.crs = self._plane = crs or columns.crs
        if columns.places.has_height and third and third[0] in table:
            points = np.column_stack([places, table[third[0]]])
            table[third[0]] = columns.places.moved(points, self.crs)[:, 2]
        if crs is not None and columns.crs is not None and lattice.matrix_of_points(places) is None:
            # Cells that were reprojected still lie on their lattice in the model's CRS.
            moved = columns.places.moved(places, crs)
            if np.isfinite(moved).all() and lattice.matrix_of_points(moved) is not None:
                places, self._plane = moved, columns.crs
        self._in_angles = self._plane is not None and is_geographic(self._plane)
        self.keys = [key for key in [*third, *columns.covariates] if key in table]
        self._values, self._middle = table[self.keys], places[0, 0]
        self._usable = self._values.notna().all(axis=1).to_numpy()
        self._index(self._turned(places), columns)

    def look_up(self, points: np.ndarray, crs: str | None) -> tuple[np.ndarray, dict[Key, Any]]:
        """See `Source.look_up`."""
        points = self._turned(transform_points(points, crs, self._plane))
        placed = np.flatnonzero(np.isfinite(points).all(axis=1))
        distances, nearest = self._tree.query(points[placed] / self._units, p=self._norm)
        covered = (distances <= self._reaches[nearest]) & self._usable[nearest]
        rows = nearest[covered]
        return placed[covered], {key: item.array.take(rows) for key, item in self._values.items()}

    def _turned(self, points: np.ndarray) -> np.ndarray:
        if not self._in_angles:
            return points
        return np.column_stack(
            [nearest_turn(points[:, 0], self._middle, self._plane), points[:, 1]]
        )

    def _index(self, places: np.ndarray, columns: Columns) -> None:
        """Find the ground that each row stands for: exactly its cell, if they form a lattice."""
        labelled = pd.DataFrame(places, self._values.index)
        remedy = "Keep one row for each place, such as those of one depth or date."
        repeats = labelled.duplicated().to_numpy()
        reject(labelled[0], repeats, "The table of points", "repeats a place", remedy)
        matrix = lattice.matrix_of_points(places)
        self._units: np.ndarray = np.ones(2) if matrix is None else np.diag(matrix)
        if matrix is None and self._in_angles:
            self._units[0] /= np.cos(np.radians(to_degrees(places, self._plane)[:, 1])).mean()
        self._norm = 2 if matrix is None else np.inf
        self._tree = KDTree(places / self._units)
        if matrix is not None:
            self._reaches, self.cells = (
                np.full(len(places), 0.5 + 1e-3),
                Lattice(matrix, self._plane),
            )
            return
        self._reaches = self._tree.query(self._tree.data, [min(_REACH + 1, len(places))])[0][:, 0]
        self.cells = _covered_area(places, self._plane, columns) / len(places)


def _covered_area(points: np.ndarray, crs: str | None, columns: Columns) -> float:
    """Return the area, in the model's CRS, of the convex hull of some points."""
    shapely = require("shapely", "geo", "Polygons")
    moved = transform_points(points[:: len(points) // 10_000 + 1], crs, columns.crs)
    return float(shapely.multipoints(moved[np.isfinite(moved).all(axis=1)]).convex_hull.area)
