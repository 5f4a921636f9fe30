"""Where the rows of a table, or the cells of a grid, lie: in plan and in depth."""

from typing import Any

import numpy as np
import pandas as pd

from ..alerts import recording
from ..estimator.regressor import model_of
from ..evaluation.unwrapping import unwrap
from ..extras import require
from ..geo.areas.covariates import Levels
from ..geo.areas.ground import table_of_areas
from ..geo.cell_table import CellTable
from ..geo.grids.columns import columns_of
from ..geo.grids.placement import name_of_third
from ..geo.grids.tables import is_table, read_table
from ..geo.rasters import lattice
from ..inputs.messages import reject
from ..inputs.numbers import as_numbers
from ..inputs.places.crs import is_geographic, nearest_turn, transform_points
from ..inputs.places.polygons import is_geometry, read_polygons
from ..inputs.tables import as_frame, with_index_levels


def third_in(estimator: Any, table: pd.DataFrame) -> Any:
    """Return the column that holds the model's third coordinate, if there is one."""
    if len(unwrap(estimator)[0].coords_) < 3:
        return None
    return columns_of(estimator).places.third_in(table)


def lacks_depths(estimator: Any, cells: Any, areas: Any) -> bool:
    """Tell whether only the polygons have the third coordinate, so that they must be cut."""
    if not is_geometry(areas) or third_in(estimator, table_of_areas(areas)) is None:
        return False
    columns = columns_of(estimator)
    if hasattr(cells, "data_vars"):
        return name_of_third(cells, columns) is None
    if not is_table(cells):
        return False
    table = with_index_levels(as_frame(cells), columns.coords)
    has_z = columns.places.has_height and np.any(getattr(cells, "has_z", False))
    return columns.places.third_in(table) is None and not has_z


def as_points(table: Any, estimator: Any) -> tuple[pd.DataFrame, Any, np.ndarray | None]:
    """Put a table's polygons and intervals at their middles, and return those shapes and ends."""
    shapes = ends = None
    if not len(table):
        raise ValueError("cells has no rows.")
    if hasattr(table, "geom_type") and table.geom_type.str.contains("Polygon").any():
        shapes = read_polygons(table, "The geometry of cells", None, "")[0].to_numpy()
        centres = require("shapely", "geo", "Polygons").centroid(shapes)
        table = table.set_geometry(centres, crs=table.crs)
    key = third_in(estimator, table) if _is_named(estimator, table) else None
    if key is not None and isinstance(table[key].iloc[0], pd.Interval):
        levels = Levels.of(table[key], f"Column {key!r} of cells", columns_of(estimator).places)
        require_one_date(levels.ends.dtype.kind != "f")
        remedy = "Give every cell an interval."
        reject(table[key], levels.lengths == 0, f"Column {key!r} of cells", "is one value", remedy)
        ends, table = levels.ends, table.copy()
        table[key] = ends.mean(axis=1)
    return table, shapes, ends


def _is_named(estimator: Any, X: pd.DataFrame) -> bool:
    """Tell whether X is matched to the estimator by name, and not by position."""
    return hasattr(estimator, "feature_names_in_") and all(
        isinstance(k, str) for k in X.columns[:1]
    )


def on_uneven_axes(rows: CellTable) -> tuple[np.ndarray, np.ndarray] | None:
    """Return the centres and shapes of such a grid's cells, which reach half-way to the next."""
    grid = rows.grid
    if (
        not (grid and rows.cells)
        or grid.matrix is not None
        or grid.placement.axes != grid.placement.names
    ):
        return None
    along, centres, ends = np.unravel_index(rows.X.index, rows.cells.shape), [], []
    for name in grid.placement.names:
        axis = grid.dataset[name]
        if axis.size < 2:
            return None
        values, positions = (
            axis.to_numpy().astype(float),
            along[rows.cells.dims.index(axis.dims[0])],
        )
        centres.append(values[positions])
        ends.append(layers_of(values, np.zeros(len(values), dtype=int))[positions].T)
    (west, east), (south, north) = ends
    return np.column_stack(centres), require("shapely", "geo", "A grid").box(
        west, south, east, north
    )


def places_of(
    estimator: Any, X: pd.DataFrame, vertical: Any
) -> tuple[np.ndarray, str | None, np.ndarray | None]:
    """Return the cells' x and y, their CRS, and their depths or heights if they have any."""
    regressor = unwrap(estimator)[0]
    layout = model_of(regressor).layout
    with recording(quiet=True):  # Whatever X is worth a warning for, the prediction will say.
        if _is_named(estimator, X):
            columns = columns_of(estimator)
            table, (points, crs, _) = read_table(X, columns, "The table of cells")
            keys, crs = columns.coords[2:], crs or columns.crs
        else:
            table = layout.align(unwrap(estimator, X)[1])
            points = layout.places.points_of(layout.sites(table))
            keys, crs = layout.coords[2:], layout.places.implied_crs
    if crs is not None and is_geographic(crs):
        points = np.column_stack([nearest_turn(points[:, 0], points[0, 0], crs), points[:, 1]])
    if keys and keys[0] in table and not layout.dated:
        return points, crs, layout.places.third(table[keys[0]], f"Column {keys[0]!r} of cells")
    if vertical is not None and vertical in table and [vertical] != keys:
        return points, crs, as_numbers(table[vertical], f"Column {vertical!r} of cells")
    return points, crs, None


def on_lattice(
    estimator: Any, rows: CellTable, points: np.ndarray, crs: str | None, wanted: bool
) -> tuple[np.ndarray | None, Any, np.ndarray, str | None]:
    """Return the cells' columns and rows, their matrix, and their points and CRS on it."""
    grid = rows.grid
    if (
        grid
        and rows.cells
        and grid.matrix is not None
        and grid.placement.axes in (None, grid.placement.names)
    ):
        along = np.unravel_index(rows.X.index, rows.cells.shape)
        indices = np.column_stack([along[rows.cells.dims.index(dim)] for dim in grid.plane or ()])
        points = (indices + 0.5) @ grid.matrix[:, :2].T + grid.matrix[:, 2]
        return indices, grid.matrix, points, grid.placement.crs or crs
    # Cells that were reprojected still lie on their lattice in the model's CRS.
    model_crs = model_of(unwrap(estimator)[0]).layout.places.implied_crs
    for plane in dict.fromkeys([crs, model_crs or crs]) if wanted else ():
        if np.isfinite(moved := transform_points(points, crs, plane)).all():
            in_line = not np.ptp(moved, axis=0).all()
            matrix = (lattice.matrix_of_cells if in_line else lattice.matrix_of_points)(moved)
            if matrix is not None:
                return ((moved - matrix[:, 2]) // np.diag(matrix)).astype(int), matrix, moved, plane
    return None, None, points, crs


def distinct(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the first row at each place, and the number of each row's place."""
    _, firsts, numbers = np.unique(points, axis=0, return_index=True, return_inverse=True)
    return firsts, numbers.ravel()


def layers_of(middles: np.ndarray, stacks: np.ndarray) -> np.ndarray:
    """Return the ends of cells that reach half-way to the next level, or are flat if none is."""
    if (tallest := np.bincount(stacks).max()) == 1:
        return np.column_stack([middles, middles])
    # Level layers keep their thickness where a cell is missing. Others follow each stack.
    level = len(np.unique(middles)) <= 2 * tallest
    keys = np.column_stack([stacks * (not level), middles])
    firsts, numbers = distinct(keys)
    groups, centres = keys[firsts].T
    gaps = np.where(np.diff(groups) == 0, np.diff(centres), np.nan)
    halves = np.column_stack([np.r_[np.nan, gaps], np.r_[gaps, np.nan]]) / 2
    halves = np.where(np.isnan(halves), halves[:, ::-1], halves)
    halves = np.where(np.isnan(halves), np.nanmedian(halves), halves)
    return (centres[:, None] + halves * [-1, 1])[numbers]


def require_one_date(several: bool) -> None:
    """Refuse an interval of time."""
    if several:
        raise ValueError("Ground is dug at one time, not over an interval. Give a single date.")
