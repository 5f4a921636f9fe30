"""Check polygons, and undo what longitudes do to those across 180° or around a pole."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from ...alerts import WarningKind, warn
from ...extras import require
from ..messages import reject, rows_and_values
from .crs import as_crs, degrees_per_unit, is_geographic
from .geodata import warn_of_no_crs

# In degrees. A shorter edge is meant as it is written, and a longer one may be meant either way.
_DOUBTFUL_EDGE = 270
# In degrees. An edge across 180° that is no longer is far likelier than one around the globe.
_PLAIN_EDGE = 10
_POLAR_LATITUDE = 60


def is_geometry(given: Any) -> bool:
    """Tell whether this is a shapely geometry, or a table or list of them."""
    if isinstance(given, list | tuple):
        return len(given) > 0 and all(map(is_geometry, given))
    dtype = getattr(getattr(given, "dtype", None), "name", None)
    return dtype == "geometry" or hasattr(type(given), "__geo_interface__")


def read_polygons(
    given: Any, subject: str, crs: str | None, owner: str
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
    holder = given.array if isinstance(given, pd.Series) else given
    if (own := getattr(holder, "crs", None)) is not None:
        crs = as_crs(own).to_wkt()
    elif crs is not None and hasattr(holder, "crs"):
        warn_of_no_crs("The polygons have", owner)
    polygons = pd.Series(polygonal(shapes), index, object)
    if crs is not None and is_geographic(crs):
        latitudes = polygons.map(lambda shape: max(shape.bounds[1::2], key=abs))
        beyond = np.abs(latitudes.to_numpy(float)) * degrees_per_unit(crs) > 90 + 1e-6
        remedy = (
            "Longitude comes first. If they are not degrees, correct the CRS with "
            "set_crs(..., allow_override=True)."
        )
        reject(latitudes, beyond, subject, "has a latitude beyond ±90", remedy)
        polygons = unwrapped(polygons, subject, crs)
    shapes = polygons.to_numpy()
    reasons = pd.Series(shapely.is_valid_reason(shapes), index)
    reject(reasons, ~shapely.is_valid(shapes), subject, "is invalid", "Mend it with make_valid.")
    return polygons, crs


def polygonal(shapes: np.ndarray) -> np.ndarray:
    """Return the shapes without the lines and points that collections hold beside polygons."""
    shapely = require("shapely", "geo", "Polygons")
    shapes = shapes.copy()
    for row in np.flatnonzero(shapely.get_type_id(shapes) == 7):
        parts = shapely.get_parts(shapes[row])
        shapes[row] = _joined(polygonal(parts[shapely.get_dimensions(parts) == 2]))
    return shapes


def unwrapped(polygons: pd.Series, subject: str, crs: Any) -> pd.Series:
    """Return polygons in angles, with longitudes that go on past 180° where an edge crosses it."""
    shapely = require("shapely", "geo", "Polygons")
    shapes, unit = np.array(polygons, dtype=object), degrees_per_unit(crs)
    bounds, readings = shapely.bounds(shapes) * unit, np.full(len(shapes), "", dtype=object)
    for row in np.flatnonzero(bounds[:, 2] - bounds[:, 0] > 180):
        parts = shapely.get_parts(polygonal(shapes[[row]])[0])
        found = [_read_part(shapely.transform(part, lambda xy: xy * unit)) for part in parts]
        readings[row] = max((reading for _, reading in found), default="")
        if any(part is not None for part, _ in found):
            for number, (part, _) in enumerate(found):
                if part is not None:
                    parts[number] = shapely.transform(part, lambda xy: xy / unit)
            shapes[row] = _joined(parts)
    if (doubtful := np.flatnonzero(readings != "")).size:
        warn(
            f"{subject} has an edge that could go either way around the globe, in "
            f"{rows_and_values(pd.Series(readings, polygons.index), doubtful)}. For the long way, "
            "add points along it with segmentize. For the short way, let its longitudes go on "
            "past 180, or give the polygons in a projected CRS.",
            WarningKind.COORDINATES,
        )
    return pd.Series(shapes, polygons.index, object)


def _read_part(polygon: Any) -> tuple[Any, str]:
    """Return a polygon in degrees read the short way, or None, and the choice if it is in doubt."""
    shapely = require("shapely", "geo", "Polygons")
    outline = shapely.get_coordinates(polygon.exterior)
    edges = np.abs(np.diff(outline[:, 0]))
    # An edge from −180 to 180 is the side of a map of the world.
    if (longest := edges[np.abs(edges - 360) > 1e-6].max(initial=0)) <= 180:
        return None, ""
    short = _enclosed(outline)
    for hole in polygon.interiors if short.is_valid else ():
        inner = _enclosed(shapely.get_coordinates(hole))
        for turn in (-360, 0, 360) if inner.is_valid else ():
            short -= shapely.transform(inner, lambda xy, turn=turn: xy + np.array([turn, 0]))
    if not (polygon.is_valid and short.is_valid):
        return (short if short.is_valid else None), ""
    width, height = np.subtract(short.bounds[2:], short.bounds[:2])
    if width > 359:
        return (short if np.abs(outline[:, 1]).min() > _POLAR_LATITUDE else None), ""
    if longest < _DOUBTFUL_EDGE:
        return None, ""
    # The reading that is nearer to a square is the likelier.
    if width * np.ptp(outline[:, 0]) < height**2:
        return None, "read the long way"
    return short, "read the short way" * bool(360 - longest > _PLAIN_EDGE)


def _enclosed(ring: np.ndarray) -> Any:
    """Return what a ring of short edges encloses: the nearer pole too, if it goes around."""
    # Whole turns, and not numpy.unwrap, whose rounding would leave the ring open by a hair.
    turns = np.r_[0, np.cumsum(np.round(np.diff(ring[:, 0]) / 360))]
    ring = np.column_stack([ring[:, 0] - 360 * turns, ring[:, 1]])
    if turns[-1]:
        # It is cut open where it is nearest the pole, so that the cut crosses no edge.
        pole = np.copysign(90, ring[:, 1].mean())
        start, turn = np.argmax(ring[:-1, 1] * pole), ring[-1] - ring[0]
        ring = np.vstack([ring[start:-1], ring[: start + 1] + turn])
        ring = np.vstack([ring, [ring[-1, 0], pole], [ring[0, 0], pole]])
    ring[:, 0] -= 360 * np.round((ring[:, 0].min() + ring[:, 0].max()) / 720)
    return require("shapely", "geo", "Polygons").Polygon(ring)


def _joined(parts: np.ndarray) -> Any:
    """Return the union of polygons. Invalid ones have none, and are kept to be refused."""
    shapely = require("shapely", "geo", "Polygons")
    if shapely.is_valid(parts).all():
        return shapely.union_all(parts)
    return shapely.multipolygons(shapely.get_parts(parts))


def points_in(
    shapes: np.ndarray, points: np.ndarray, turns: Sequence[float] = (0.0,)
) -> np.ndarray:
    """Return two rows: polygons, and the points in them or on their edges.

    Each point is tried at each of these `turns` of longitude. One that is not finite is nowhere.
    """
    shapely = require("shapely", "geo", "Polygons")
    placed = np.flatnonzero(np.isfinite(points).all(axis=1))
    dots = shapely.points(np.vstack([points[placed] + [turn, 0] for turn in turns]))
    polygons, found = shapely.STRtree(dots).query(shapes, "intersects")
    return np.array([polygons, np.tile(placed, len(turns))[found]])
