"""Turn points into the X of an estimator, with the covariates of the cells under them."""

from typing import Any

import numpy as np
import pandas as pd

from ...extras import require
from ...inputs.places.crs import is_geographic, nearest_turn, transform_points
from ..rasters import lattice
from ..rasters.packing import Packing
from .cells import CellReader, Cells, plain
from .grid import Grid


def table_at(grid: Grid, points: np.ndarray, crs: Any = None) -> pd.DataFrame:
    """Return X for rows of x and y in `crs`, by default the grid's, indexed by row number.

    The coordinates are the points' own. Rows off the grid, or on a cell without values, are absent.
    """
    xarray = require("xarray", "geo", "A grid")
    placement = grid.placement
    if grid.plane is None:
        raise ValueError("The grid must have two dimensions for its x and y.")
    others = list(grid.layers.values())[2:]
    sizes = {dim: size for layer in others for dim, size in layer.sizes.items()}
    extra = [dim for dim in sizes if dim not in grid.plane]
    if several := [dim for dim in extra if sizes[dim] != 1]:
        raise ValueError(f"The grid has more than one {several[0]!r}. Choose one with sel.")
    points = transform_points(points, crs or placement.label, placement.crs)
    cells = cells_under(grid, points)
    inside = (cells >= 0).all(axis=1)
    picks = dict.fromkeys(extra, 0) | {
        dim: xarray.Variable("point", np.maximum(index, 0))
        for dim, index in zip(grid.plane, cells.T, strict=True)
    }
    stored = [plain(layer.variable).isel(picks, missing_dims="ignore").data for layer in others]
    packings = [Packing()] * 3 + grid.packings[2:]
    reader = CellReader(grid.columns, list(grid.layers), packings, placement.crs)
    return Cells(reader, ["point"], [inside, np.zeros(1), *points.T, *stored], None).table(False)


def cells_under(grid: Grid, points: np.ndarray) -> np.ndarray:
    """Return the index along each of `grid.plane`, or −1, for points in `grid.placement.crs`."""
    placement, plane = grid.placement, grid.plane or []
    x, y = list(grid.layers.values())[:2]
    sizes = [grid.dataset.sizes[dim] for dim in plane]
    if placement.crs is not None and is_geographic(placement.crs):
        east = nearest_turn(points[:, 0], float(x.min() + x.max()) / 2, placement.crs)
        points = np.column_stack([east, points[:, 1]])
    if placement.axes in (None, placement.names) and grid.matrix is not None:
        return lattice.cells_in_matrix(grid.matrix, sizes, points)
    if placement.axes == placement.names:
        axes = zip((x, y), points.T, strict=True)
        return np.column_stack([lattice.cells_on_axis(axis.values, at) for axis, at in axes])
    centres = [
        np.where(packing.present(stored), packing.unpacked(stored), np.nan)
        for packing, layer in zip(grid.packings, (x, y), strict=False)
        for stored in [layer.transpose(*plane).values]
    ]
    return lattice.nearest_cells(np.stack(centres, axis=-1), points)
