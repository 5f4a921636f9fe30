"""Take coordinates from a geometry column. geopandas is never imported here."""

import sys
from typing import Any

import numpy as np
import pandas as pd

from ...alerts import WarningKind, warn
from ..messages import reject
from ..tables import Key
from .names import all_named_pairs, named_geographic

GEOMETRY_KEYS: list[Key] = ["geometry.x", "geometry.y", "geometry.z"]
# Over a survey, one projection is nearly a linear function of another.
_SMALLEST_EXPLAINED_SHARE = 0.8


def geometry_columns(frame: pd.DataFrame) -> list[Key]:
    """Return the names of the columns that hold geometries."""
    if "geopandas" not in sys.modules:
        return []
    return [name for name, dtype in frame.dtypes.items() if dtype.name == "geometry"]


def split_geometry(
    frame: pd.DataFrame, wanted: Key | None = None
) -> tuple[pd.DataFrame, pd.Series | None]:
    """Return the frame without its geometry columns, and the wanted or else the active one."""
    names = geometry_columns(frame)
    if not names:
        return frame, None
    choices = (wanted, getattr(frame, "active_geometry_name", None), names[0])
    geometry = frame[next(name for name in choices if name in names)]
    return pd.DataFrame(frame.drop(columns=names)), geometry


def read_points(geometry: pd.Series) -> np.ndarray:
    """Return x, y and z (NaN if absent) of each point."""
    points: Any = geometry.array
    absent = points.isna() | points.is_empty
    reject(geometry, absent, "The geometry", "is missing or empty", "Drop or locate those rows.")
    remedy = "Use their centroids, or discretise areas into points for predict_blocks."
    unusable = points.geom_type != "Point"
    reject(
        pd.Series(points.geom_type, geometry.index),
        unusable,
        "The geometry",
        "is not a point",
        remedy,
    )
    return np.column_stack([points.x, points.y, points.z])


def warn_of_no_crs(subject: str, owner: str) -> None:
    """Say that a geometry is taken to be in the CRS of its `owner`."""
    warn(
        f"{subject} no CRS, so they are taken to be in that of {owner}. "
        "Declare theirs with set_crs.",
        WarningKind.COORDINATES,
    )


def place_keys(frame: pd.DataFrame, points: np.ndarray) -> list[Key]:
    """Name the points' x and y: after the columns they were built from, if those remain."""
    repeated = [pair for pair in all_named_pairs(frame.columns) if _repeat(frame, pair, points)]
    return repeated[0] if repeated else GEOMETRY_KEYS[:2]


def height_keys(points: np.ndarray, geographic: bool) -> list[Key]:
    """Name the points' heights, if they are a third coordinate without being asked for."""
    heights = points[~np.isnan(points[:, 2]), 2]
    if not heights.size or not np.ptp(heights):
        return []
    if geographic:
        warn(
            "The points' heights are not used with longitude and latitude. Set "
            "coords=['geometry', 'geometry.z'] to use three coordinates, or put the height in a "
            "column to use it as a covariate.",
            WarningKind.COORDINATES,
        )
        return []
    return GEOMETRY_KEYS[2:]


def leftover_keys(frame: pd.DataFrame, keys: list[Key], points: np.ndarray) -> list[Key]:
    """Return those of the columns that give the points' places again, as in an earlier CRS."""
    leftover = [
        key
        for pair in all_named_pairs(keys)
        if named_geographic(pair) or all(_follows(frame[key], points) for key in pair)
        for key in pair
    ]
    return list(dict.fromkeys(leftover))


def _follows(column: pd.Series, points: np.ndarray) -> bool:
    values = pd.to_numeric(column, errors="coerce").to_numpy(float, na_value=np.nan)
    known = np.isfinite(values) & np.isfinite(points[:, :2]).all(axis=1)
    if not known.any():
        return False
    values, place = (part - part.mean(axis=0) for part in (values[known], points[known, :2]))
    explained = place @ np.linalg.lstsq(place, values, rcond=None)[0]
    return bool(explained @ explained >= _SMALLEST_EXPLAINED_SHARE * (values @ values))


def repeats_geometry(frame: pd.DataFrame, keys: list[Key], geometry: pd.Series) -> bool:
    """Tell whether the first two columns hold the coordinates of the geometry's points."""
    points: Any = geometry.array
    if len(keys) < 2 or (points.geom_type != "Point").any():
        return False
    return _repeat(frame, keys[:2], np.column_stack([points.x, points.y]))


def _repeat(frame: pd.DataFrame, keys: list[Key], points: np.ndarray) -> bool:
    return all(
        frame[key].dtype.kind in "fiu"
        and np.array_equal(frame[key].to_numpy(float, na_value=np.nan), column)
        for key, column in zip(keys, points.T, strict=False)
    )


def with_points(frame: pd.DataFrame, keys: list[Key], points: np.ndarray) -> pd.DataFrame:
    """Return the frame with the points' coordinates as columns."""
    frame = frame.copy(deep=False)
    for key, column in zip(keys, points.T, strict=False):
        frame[key] = column
    return frame
