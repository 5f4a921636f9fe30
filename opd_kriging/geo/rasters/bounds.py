"""Build an empty grid from bounds and a cell size."""

from typing import Any

import numpy as np

from ...decision import arguments
from ...extras import require
from ...inputs.places.crs import degrees_per_unit, is_geographic
from ...memory import require_memory


def regular_grid(bounds: Any, spacing: Any, dimensions: int, crs: Any) -> tuple[Any, np.ndarray]:
    """Return a Dataset of cell centres that covers `bounds`, north at the top, and their steps."""
    corners = arguments.finite(bounds, "bounds").astype(float)
    fits = corners.shape == (2 * dimensions,)
    if fits and dimensions > 1 and corners[0] > corners[dimensions] and crs and is_geographic(crs):
        # Across 180°, longitudes go on rising, so that the grid stays regular.
        turn = 360 / degrees_per_unit(crs)
        west, east = corners[0], corners[dimensions]
        corners[[0, dimensions]] = (west - turn, east) if west > turn / 2 else (west, east + turn)
        # Nearly the whole globe, from two longitudes of one sign, is a slip in their order.
        fits = east < 0 < west or west - east >= turn / 2
    if not fits or (corners[:dimensions] >= corners[dimensions:]).any():
        raise ValueError(
            f"bounds must be the {dimensions} lowest coordinates and then the {dimensions} "
            f"highest, as in (west, south, east, north); got {bounds!r}."
        )
    sizes = arguments.positive(spacing, "spacing")
    steps = np.broadcast_to(arguments.one_or_each(sizes, "spacing", dimensions, "axis"), dimensions)
    axes = {}
    for name, low, high, step in zip("xyz", *corners.reshape(2, -1), steps, strict=False):
        count = max(1, np.ceil((high - low) / step - 1e-9))
        remedy = "Give a larger spacing, or smaller bounds."
        require_memory(4 * count, f"An axis of {count:,.0f} cells", remedy)
        offsets = (np.arange(count) + 0.5) * step
        axes[name] = high - offsets if name == "y" else low + offsets
    dataset = require("xarray", "geo", "A grid").Dataset(coords=dict(reversed(axes.items())))
    return dataset, steps * [1, -1, 1][:dimensions]
