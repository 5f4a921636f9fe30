"""Tell which cells have their centres in some polygons."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ...alerts import warn
from ...extras import require
from ...inputs.messages import reject
from ...inputs.places.crs import as_crs, degrees_per_unit, is_geographic, transform_points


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
        turns = [0.0]
        if self.crs is not None and is_geographic(self.crs):
            turns += [side * 360 / degrees_per_unit(self.crs) for side in (-1, 1)]
        return np.any([shapely.intersects_xy(outline, x + turn, y) for turn in turns], axis=0)


def is_geometry(given: Any) -> bool:
    """Tell whether this is a shapely geometry, or a table or list of them."""
    if isinstance(given, list | tuple):
        return len(given) > 0 and all(map(is_geometry, given))
    dtype = getattr(getattr(given, "dtype", None), "name", None)
    return dtype == "geometry" or hasattr(type(given), "__geo_interface__")


def read_polygons(
    given: Any,
    subject: str,
    crs: str | None,
    owner: str = "the grid",
    giving_crs: str = "Give it one with crs=",
) -> tuple[pd.Series, str | None]:
    """Return checked polygons with their row labels, and their CRS, by default `owner`'s `crs`."""
    shapely = require("shapely", "geo", "Polygons")
    given = given.geometry if isinstance(given, pd.DataFrame) else given
    shapes = np.atleast_1d(np.array(given, dtype=object))
    index = given.index if isinstance(given, pd.Series) else None
    kinds = pd.Series([getattr(shape, "geom_type", None) for shape in shapes], index, object)
    absent = shapely.is_missing(shapes) | shapely.is_empty(shapes)
    reject(kinds, absent, subject, "is missing or empty", "Drop those rows.")
    remedy = "Give points and lines an area with buffer."
    reject(kinds, shapely.get_dimensions(shapes) != 2, subject, "is not a polygon", remedy)
    reasons = pd.Series(shapely.is_valid_reason(shapes), index)
    reject(reasons, ~shapely.is_valid(shapes), subject, "is invalid", "Mend it with make_valid.")
    holder = given.array if isinstance(given, pd.Series) else given
    own = getattr(holder, "crs", None)
    if own is None and crs is not None and hasattr(holder, "crs"):
        warn(
            f"The polygons have no CRS, so they are taken to be in that of {owner}. Declare theirs "
            "with set_crs."
        )
    if own is not None and crs is None and is_geographic(own):
        raise ValueError(
            f"The polygons are in degrees ({as_crs(own).name}), and {owner} has no CRS. "
            f"{giving_crs}, or convert them with to_crs."
        )
    return pd.Series(shapes, index, object), crs if own is None else as_crs(own).to_wkt()


def region_of(given: Any, crs: str | None) -> Region:
    """Return the region that the polygons of `where` cover."""
    polygons, crs = read_polygons(given, "The geometry of where", crs)
    return Region(require("shapely", "geo", "Polygons").union_all(polygons.to_numpy()).wkb, crs)
