"""The geometry of cells: between coordinates and the affine matrix that a GeoTIFF stores.

A matrix has shape (2, 3), and takes a cell corner's column, row and 1 to x and y.
"""

from typing import Any

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

# What rioxarray calls the coordinates of a rotated raster.
ROTATED = ["xc", "yc"]
# In cells. Axes stored in single precision are this far from regular.
_TOLERANCE = 0.05
# In cells. Points that are usually further apart are scattered, whatever lattice they lie on.
_SPARSEST = 5


def is_rotated(matrix: np.ndarray | None) -> bool:
    """Tell whether rows and columns are at an angle to x and y."""
    return matrix is not None and bool(matrix[0, 1] or matrix[1, 0])


def are_axes(dataset: Any, names: list[Any]) -> bool:
    """Tell whether each variable runs along one dimension of its own."""
    dims = [dataset[name].dims for name in names]
    return all(len(each) == 1 for each in dims) and len(set(dims)) == len(dims)


def with_coordinates(dataset: Any, dims: Any, matrix: np.ndarray | None) -> Any:
    """Return the Dataset with the coordinates that so far only its matrix gives."""
    if dims is None or matrix is None or set(ROTATED) <= set(dataset.variables):
        return dataset
    column, row = (
        dataset[dim].variable.to_base_variable().copy(data=np.arange(dataset.sizes[dim]) + 0.5)
        for dim in dims
    )
    if is_rotated(matrix):
        if any(layer.chunks for layer in dataset.data_vars.values()):
            column, row = column.chunk(2048), row.chunk(2048)
        centres = {
            n: b * row + a * column + c for n, (a, b, c) in zip(ROTATED, matrix, strict=True)
        }
        return dataset.assign_coords(centres)
    axes = (matrix[0, 0] * column + matrix[0, 2], matrix[1, 1] * row + matrix[1, 2])
    return dataset.assign_coords(
        {dim: axis for dim, axis in zip(dims, axes, strict=True) if dim not in dataset.variables}
    )


def matrix_of_axes(x: Any, y: Any, stored: np.ndarray | None) -> np.ndarray | None:
    """Return the matrix of evenly spaced axes. An axis of one cell has the stored size."""
    if not (x.size and y.size) or {x.dtype.kind, y.dtype.kind} - set("iuf"):
        return None
    axes = [np.asarray(axis, dtype=float) for axis in (x, y)]
    steps = np.array([(a[-1] - a[0]) / (len(a) - 1) if len(a) > 1 else np.nan for a in axes])
    # With nothing stored, the cells of a single row or column are square.
    fallback = np.abs(steps[::-1]) * [1, -1] if stored is None else np.diag(stored)
    steps = np.where(np.isnan(steps), fallback, steps)
    for axis, step in zip(axes, steps, strict=True):
        if not (abs(axis - axis[0] - step * np.arange(len(axis))) < _TOLERANCE * abs(step)).all():
            return None
    return np.column_stack([np.diag(steps), [axes[0][0], axes[1][0]] - steps / 2])


def spread_picks(grid: Any, dims: Any) -> dict[Any, np.ndarray]:
    """Return a few positions along each dimension, its ends among them."""
    return {dim: np.unique(np.linspace(0, grid.sizes[dim] - 1, 7).astype(int)) for dim in dims}


def matrix_of_layers(x: Any, y: Any, dims: Any, stored: np.ndarray | None) -> np.ndarray | None:
    """Return the matrix of two-dimensional coordinates, unless they are curvilinear."""
    if not x.size or {*x.dims} != {*dims} or {*y.dims} != {*dims}:
        return None
    picks = spread_picks(x, dims)
    centres = np.array([layer.isel(picks).transpose(*dims).values for layer in (x, y)], dtype=float)
    ends = (centres[:, -1, 0], centres[:, 0, -1])
    steps = np.full((2, 2), np.nan) if stored is None else stored[:, :2].copy()
    for axis, dim in enumerate(dims):
        if x.sizes[dim] > 1:
            steps[:, axis] = (ends[axis] - centres[:, 0, 0]) / (x.sizes[dim] - 1)
    positions = np.array(np.meshgrid(*picks.values(), indexing="ij"))
    misfit = centres - centres[:, :1, :1] - np.tensordot(steps, positions, 1)
    if not np.abs(misfit).max() < _TOLERANCE * np.hypot(*steps).min():
        return None
    return np.column_stack([steps, centres[:, 0, 0] - steps.sum(axis=1) / 2])


def cells_in_matrix(matrix: np.ndarray, sizes: list[int], points: np.ndarray) -> np.ndarray:
    """Return the column and row under each point, or −1."""
    with np.errstate(invalid="ignore"):
        positions = (points - matrix[:, 2]) @ np.linalg.inv(matrix[:, :2]).T
    inside = ((positions >= -1e-9) & (positions <= np.add(sizes, 1e-9))).all(axis=1, keepdims=True)
    return np.where(inside, np.clip(positions, 0, np.subtract(sizes, 1)), -1).astype(int)


def cells_on_axis(axis: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Return the cell of an uneven axis that holds each value, or −1."""
    order = np.argsort(axis)
    padded = np.pad(axis[order].astype(float), 1, mode="reflect", reflect_type="odd")
    edges = (padded[1:] + padded[:-1]) / 2
    cells = order[np.searchsorted(edges[1:-1], values)]
    return np.where((values >= edges[0]) & (values <= edges[-1]), cells, -1)


def nearest_cells(centres: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Return the column and row of the nearest centre, or −1 beyond the corners of its cell.

    `centres` has the shape (columns, rows, 2).
    """
    usable = np.argwhere(np.isfinite(centres).all(axis=2))
    placed = np.isfinite(points).all(axis=1)
    distances, nearest = KDTree(centres[tuple(usable.T)]).query(points[placed])
    padded = np.pad(centres, ((1, 1), (1, 1), (0, 0)), constant_values=np.nan)
    found, own = usable[nearest], centres[tuple(usable[nearest].T)]
    # Cells may be oblong. The shorter step along each axis leaves out a jump of 360°.
    sides = [
        np.fmin(*(np.hypot(*(padded[tuple((found + 1 + way).T)] - own).T) for way in (step, -step)))
        for step in np.eye(2, dtype=int)
    ]
    reach = 0.53 * np.hypot(*np.where(np.isnan(sides), sides[::-1], sides))
    cells = np.full((len(points), 2), -1)
    cells[placed] = np.where((distances <= reach)[:, None], found, -1)
    return cells


def matrix_of_points(points: np.ndarray) -> np.ndarray | None:
    """Return the matrix of the cells that points fill, unless they are scattered or in line."""
    steps, nearest = _steps(points)
    # Scattered points in whole metres lie on a lattice too, but have no neighbours on it.
    if np.isnan(steps).any() or nearest > 1 + 2 * _TOLERANCE:
        return None
    return np.column_stack([np.diag(steps), points.min(axis=0) - steps / 2])


def matrix_of_cells(points: np.ndarray) -> np.ndarray | None:
    """Return the matrix of cells of which the points may be only some, such as one row."""
    steps, nearest = _steps(points)
    flat = np.isnan(steps) & (np.ptp(points, axis=0) <= _TOLERANCE * np.nan_to_num(steps[::-1]))
    steps = np.where(flat, np.nan_to_num(steps[::-1], nan=1.0), steps)
    if np.isnan(steps).any() or nearest > _SPARSEST:
        return None
    return np.column_stack([np.diag(steps), points.min(axis=0) - steps / 2])


def _steps(points: np.ndarray) -> tuple[np.ndarray, float]:
    """Return the even step along each axis or NaN, and the usual steps to the nearest point."""
    points = points[~pd.DataFrame(points).duplicated().to_numpy()]
    steps = np.full(2, np.nan)
    if len(points) < 2:
        return steps, 0.0
    apart = _usual_distance(points)
    for axis, values in enumerate(np.sort(points, axis=0).T):
        gaps = np.diff(values)
        if not (distinct := gaps[gaps > 2 * _TOLERANCE * apart]).size:
            continue
        step = np.median(distinct[distinct < 1.5 * distinct.min()])
        step = np.ptp(values) / np.round(gaps / step).sum()
        positions = (values - values[0]) / step
        if np.abs(positions - np.round(positions)).max() <= _TOLERANCE:
            steps[axis] = step
    return steps, _usual_distance(points / np.nan_to_num(steps, nan=np.inf))


def _usual_distance(points: np.ndarray) -> float:
    return float(np.median(KDTree(points).query(points[:: len(points) // 1000 + 1], [2])[0]))
