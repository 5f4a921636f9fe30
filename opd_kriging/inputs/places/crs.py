"""What a coordinate reference system says of its coordinates, for points and grids alike.

A CRS is anything that pyproj takes. Coordinates are east, north and then height, in the CRS's
own units, whatever order of axes it declares.
"""

import functools
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...extras import require

LONGITUDE_LATITUDE = "EPSG:4326"


def as_crs(crs: Any) -> Any:
    """Return the CRS as a pyproj object."""
    if isinstance(crs, str):
        return _parsed(crs)
    return _pyproj().CRS.from_user_input(crs)


def is_geographic(crs: Any) -> bool:
    """Tell whether the first two coordinates are angles, also about a rotated pole."""
    return bool(as_crs(crs).is_geographic)


def same_crs(first: Any, second: Any) -> bool:
    """Tell whether two CRSs give every place the same coordinates."""
    return bool(as_crs(first).equals(as_crs(second), ignore_axis_order=True))


def degrees_per_unit(crs: Any) -> float:
    """Return 0.9 for grads and 57.3 for radians, but 1 for degrees, a plane or no CRS."""
    if crs is None or not is_geographic(crs):
        return 1.0
    # WKT rounds the size of a degree, which must not move the coordinates.
    factor = float(np.degrees(as_crs(crs).axis_info[0].unit_conversion_factor))
    return next((exact for exact in (1.0, 0.9) if abs(factor - exact) < 1e-9), factor)


def is_plain_degrees(crs: Any) -> bool:
    """Tell whether a CRS is in degrees from Greenwich, about the true pole."""
    if not is_geographic(crs) or degrees_per_unit(crs) != 1:
        return False
    horizontal = (as_crs(crs).sub_crs_list or [as_crs(crs)])[0]
    return not horizontal.is_derived and not horizontal.prime_meridian.longitude


def nearest_turn(longitudes: np.ndarray, middle: float, crs: Any) -> np.ndarray:
    """Return the longitudes moved by whole turns to within half a turn of `middle`."""
    turn = 360 / degrees_per_unit(crs)
    with np.errstate(invalid="ignore"):
        return longitudes - turn * np.round((longitudes - middle) / turn)


def whole_turns(crs: Any) -> list[float]:
    """Return what can be added to the first coordinate without moving a point."""
    if crs is None or not is_geographic(crs):
        return [0.0]
    return [side * 360 / degrees_per_unit(crs) for side in (0, -1, 1)]


def metres_per_unit(crs: Any) -> np.ndarray:
    """Return the metres in a unit of x, y and z, or NaN for an angle or an axis that is absent."""
    metres = np.full(3, np.nan)
    for number, axis in enumerate(as_crs(crs).axis_info[:3]):
        if number == 2 or not is_geographic(crs):
            metres[number] = axis.unit_conversion_factor
    return metres


def on_sphere(degrees: np.ndarray) -> np.ndarray:
    """Return points on the sphere on which a degree of latitude has length 1."""
    with np.errstate(invalid="ignore"):
        longitude, latitude = np.radians(degrees.T)
        across = np.cos(latitude) * np.array([np.cos(longitude), np.sin(longitude)])
        return np.degrees(np.column_stack([*across, np.sin(latitude)]))


def to_degrees(points: ArrayLike, crs: Any) -> np.ndarray:
    """Return a copy of the points, one a row, with any longitude and latitude in degrees."""
    converted = np.array(points, dtype=float)
    converted[:, :2] *= degrees_per_unit(crs)
    return converted


def transform_points(points: ArrayLike, source: Any, target: Any) -> np.ndarray:
    """Return a copy of the points, rows of x, y and perhaps z, in the target CRS.

    Heights change unit and datum where both systems have a vertical axis, and a NaN height stays
    NaN. Nothing changes if either CRS is None. A point that PROJ cannot place becomes infinite.
    """
    moved = np.array(points, dtype=float)
    if source is None or target is None or same_crs(source, target):
        return moved
    source, target = as_crs(source), as_crs(target)
    no_height = np.isnan(moved[:, 2:])
    moved[:, 2:][no_height] = 0.0
    moved[:, :2] *= _pyproj_units(source)
    transformer = _transformer(source.to_wkt(), target.to_wkt())
    # Lists for a single point, which pyproj would otherwise convert in a way NumPy deprecates.
    columns = moved.T.tolist() if len(moved) == 1 else moved.T
    moved = np.column_stack(transformer.transform(*columns))
    moved[:, :2] /= _pyproj_units(target)
    moved[:, 2:][no_height] = np.nan
    return moved


def _pyproj_units(crs: Any) -> float:
    """Return the factor to what pyproj takes: the CRS's own units, but degrees for radians."""
    factor = degrees_per_unit(crs)
    return factor if np.isclose(factor, np.degrees(1)) else 1.0


@functools.lru_cache(maxsize=32)
def _parsed(text: str) -> Any:
    return _pyproj().CRS.from_user_input(text)


@functools.lru_cache(maxsize=32)
def _transformer(source: str, target: str) -> Any:
    return _pyproj().Transformer.from_crs(source, target, always_xy=True)


def _pyproj() -> Any:
    return require("pyproj", "geo", "A coordinate reference system")
