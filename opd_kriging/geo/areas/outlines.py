"""Polygons with their CRS, and the points that they hold."""

from typing import NamedTuple

import numpy as np

from ...extras import require
from ...inputs.places.crs import whole_turns


class Outlines(NamedTuple):
    """An array of polygons, and its CRS."""

    shapes: np.ndarray
    crs: str | None

    def holding(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the numbers of each polygon and of each point in it or on its edge, as pairs."""
        shapely = require("shapely", "geo", "Polygons")
        turns = whole_turns(self.crs)
        placed = np.flatnonzero(np.isfinite(points).all(axis=1))
        dots = shapely.points(np.vstack([points[placed] + [turn, 0] for turn in turns]))
        polygons, found = shapely.STRtree(dots).query(self.shapes, "intersects")
        pairs = np.unique([polygons, np.tile(placed, len(turns))[found]], axis=1)
        return pairs[0], pairs[1]
