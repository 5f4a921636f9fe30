"""Tell which cells have their centres in some polygons."""

from typing import Any, NamedTuple

import numpy as np

from ...extras import require
from ...inputs.places.crs import transform_points, whole_turns
from ...inputs.places.polygons import read_polygons
from ...inputs.places.reader import PlaceReader


class Region(NamedTuple):
    """The union of some polygons, as WKB, so that each thread prepares a copy of its own."""

    outline: bytes
    crs: str | None

    def contains(self, points: np.ndarray, crs: str | None) -> np.ndarray:
        """Tell which points are inside or on the edge."""
        shapely = require("shapely", "geo", "Polygons")
        outline = shapely.from_wkb(self.outline)
        shapely.prepare(outline)
        # Moving the points is exact, whereas a long edge would bend in another CRS.
        x, y = transform_points(points, crs, self.crs).T
        inside = [shapely.intersects_xy(outline, x + turn, y) for turn in whole_turns(self.crs)]
        return np.any(inside, axis=0)


def region_of(given: Any, grid_crs: str | None, places: PlaceReader) -> Region:
    """Return the region that the polygons of `where` cover."""
    grid_crs = grid_crs or places.implied_crs
    polygons, crs = read_polygons(given, "The geometry of where", grid_crs, "the grid")
    if grid_crs is None:
        places.require_place_for(crs, "The polygons are")
    return Region(require("shapely", "geo", "Polygons").union_all(polygons.to_numpy()).wkb, crs)
