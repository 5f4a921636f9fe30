"""Label arrays as a georeferenced Dataset."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ...extras import require
from ..rasters import lattice
from ..rasters.metadata import GRID_MAPPING, mapping_attributes
from .grid import Grid


def labelled(grid: Grid, dims: list[Any], layers: Mapping[str, Any], tags: dict[str, Any]) -> Any:
    """Return arrays on `dims` as a Dataset that rioxarray writes in the right place, with tags."""
    xarray = require("xarray", "geo", "A grid")
    source, plane = grid.dataset, grid.plane or []
    coords = source.set_coords(grid.placement.names).coords.to_dataset().copy()
    coords = coords.drop_dims(set(coords.dims) - set(dims)).coords
    # rioxarray knows x and y under other names by this attribute.
    if plane and grid.raster.dims is None:
        for number, dim in enumerate(plane):
            if dim not in coords and grid.matrix is not None:
                coords[dim] = _axis_for(xarray, grid, number)
    for dim, axis in zip(grid.raster.dims or plane, "XY", strict=False):
        if dim in coords and dim != axis.lower():
            coords[dim].attrs = {**coords[dim].attrs, "axis": axis}
    attrs = mapping_attributes(grid.placement.label, grid.matrix)
    # Even axes place a grid by themselves, unless they have one cell or are rotated.
    needs_matrix = lattice.is_rotated(grid.matrix) or any(source.sizes[dim] == 1 for dim in plane)
    mapping = grid.raster.mapping
    if mapping is None and attrs and (grid.placement.label is not None or needs_matrix):
        mapping = GRID_MAPPING
    encoding: dict[str, Any] = {"_FillValue": np.nan}
    if mapping is not None:
        # Writing a whole Dataset, rioxarray looks for the matrix under its own name only.
        coords.update(dict.fromkeys((mapping, GRID_MAPPING), ((), 0, attrs)))
        encoding["grid_mapping"] = mapping
    variables = {
        name: xarray.Variable(dims, values, dict(tags), dict(encoding))
        for name, values in layers.items()
    }
    return xarray.Dataset(variables, coords, dict(tags))


def _axis_for(xarray: Any, grid: Grid, axis: int) -> Any:
    """Return coordinates for a dimension that has none, along the first row or column."""
    dim, matrix = (grid.plane or [])[axis], np.asarray(grid.matrix)
    centres = np.arange(grid.dataset.sizes[dim]) + 0.5
    return xarray.Variable(dim, matrix[axis, 2] + matrix[axis, axis] * centres)
