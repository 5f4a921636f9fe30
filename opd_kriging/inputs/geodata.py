"""Take coordinates from a geometry column. geopandas is never imported here."""

from typing import Any

import numpy as np
import pandas as pd

from ..alerts import warn
from .coordinates import named_pairs
from .messages import reject
from .tables import Key

GEOMETRY_KEYS: list[Key] = ["geometry.x", "geometry.y", "geometry.z"]


def split_geometry(frame: pd.DataFrame) -> tuple[pd.DataFrame, pd.Series | None]:
    """Return the frame without its geometry columns, and the active one of those."""
    names = [name for name, dtype in frame.dtypes.items() if dtype.name == "geometry"]
    if not names:
        return frame, None
    active = getattr(frame, "active_geometry_name", None)
    geometry = frame[active if active in names else names[0]]
    return pd.DataFrame(frame.drop(columns=names)), geometry


def read_points(geometry: pd.Series, crs: Any = None) -> np.ndarray:
    """Return x, y and z (NaN if absent) of each point, reprojected to `crs` if that is given."""
    points: Any = geometry.array
    remedy = "Use their centroids, or discretise areas into points for predict_blocks."
    unusable = (points.geom_type != "Point") | points.is_empty
    reject(
        pd.Series(points.geom_type, geometry.index),
        unusable,
        "The geometry",
        "is not a point",
        remedy,
    )
    if crs is not None and points.crs is None:
        warn(
            "The points have no CRS, so they are taken to be in that of the samples. "
            "Declare theirs with set_crs."
        )
    elif crs is not None:
        points = points.to_crs(crs)
    return np.column_stack([points.x, points.y, points.z])


def geometry_keys(frame: pd.DataFrame, points: np.ndarray, geographic: bool) -> list[Key]:
    """Name the points' coordinates: after the columns they were built from, if those remain."""
    keys = GEOMETRY_KEYS[:2]
    for pair in named_pairs(frame.columns):
        if _repeat(frame, pair, points):
            keys = pair
    heights = points[~np.isnan(points[:, 2]), 2]
    if not heights.size or not np.ptp(heights):
        return keys
    if geographic:
        warn(
            "The points' heights are not used with longitude and latitude. Project them to use "
            "three coordinates, or put the height in a column to use it as a covariate."
        )
        return keys
    return [*keys, GEOMETRY_KEYS[2]]


def repeats_geometry(frame: pd.DataFrame, keys: list[Key], geometry: pd.Series) -> bool:
    """Tell whether two columns hold the coordinates of the geometry's points."""
    points: Any = geometry.array
    if len(keys) != 2 or (points.geom_type != "Point").any():
        return False
    return _repeat(frame, keys, np.column_stack([points.x, points.y]))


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
