"""Build a grid from bounds, and read and write a grid's CRS by the CF conventions."""

from typing import Any

import numpy as np

from ..decision import arguments
from ..extras import require

GRID_MAPPING = "spatial_ref"


def regular_grid(bounds: Any, spacing: Any, dimensions: int) -> Any:
    """Return an empty Dataset of cell centres that covers `bounds`, with north at the top."""
    corners = arguments.finite(bounds, "bounds")
    if corners.shape != (2 * dimensions,) or (corners[:dimensions] >= corners[dimensions:]).any():
        raise ValueError(
            f"bounds must be the {dimensions} lowest coordinates and then the {dimensions} "
            f"highest, as in (west, south, east, north); got {bounds!r}."
        )
    steps = arguments.one_or_each(
        arguments.positive(spacing, "spacing"), "spacing", dimensions, "axis"
    )
    axes = {}
    for name, low, high, step in zip(
        "xyz",
        corners[:dimensions],
        corners[dimensions:],
        np.broadcast_to(steps, dimensions),
        strict=False,
    ):
        offsets = (np.arange(np.ceil((high - low) / step - 1e-9)) + 0.5) * step
        axes[name] = high - offsets if name == "y" else low + offsets
    return require("xarray", "geo", "predict_grid").Dataset(coords=dict(reversed(axes.items())))


def grid_mapping(grid: Any) -> str | None:
    """Return the name of the variable that holds the grid's CRS, if there is one."""
    return next((name for name, variable in grid.variables.items() if _wkt(variable)), None)


def crs_of(grid: Any) -> str | None:
    """Return the grid's CRS as WKT."""
    name = grid_mapping(grid)
    return None if name is None else _wkt(grid[name])


def with_crs(grid: Any, crs: Any) -> Any:
    """Return the grid with a CRS that rioxarray and GDAL read."""
    described = require("pyproj", "geo", "A grid with a CRS").CRS.from_user_input(crs).to_cf()
    return grid.assign_coords({GRID_MAPPING: ((), 0, described)})


def transformer(source: str | None, target: str | None) -> Any:
    """Return what reprojects x and y, or None if nothing needs to."""
    if source is None or target is None:
        return None
    pyproj = require("pyproj", "geo", "A grid with a CRS")
    if pyproj.CRS(source).equals(target, ignore_axis_order=True):
        return None
    return pyproj.Transformer.from_crs(source, target, always_xy=True)


def is_geographic(crs: str) -> bool:
    """Tell whether a CRS is in degrees."""
    return bool(require("pyproj", "geo", "A grid with a CRS").CRS(crs).is_geographic)


def _wkt(variable: Any) -> str | None:
    return variable.attrs.get("crs_wkt", variable.attrs.get("spatial_ref"))
