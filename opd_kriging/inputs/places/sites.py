"""Settle where a training X keeps its sites: in columns, in its index or in a geometry."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ...alerts import WarningKind, warn
from ..messages import column_label, rows_and_values
from ..tables import Key, as_list, select, with_index_levels
from . import coordinates, dates, geodata, names
from .crs import is_geographic, metres_per_unit

_PLACEHOLDERS = [0, *(10**digits - 1 for digits in range(3, 9))]
_FEWEST_PLACES = 4


class Sites(NamedTuple):
    """`frame` has the coordinates as its columns `keys`. `points` are set for a geometry."""

    frame: pd.DataFrame
    keys: list[Key]
    metric: str
    points: np.ndarray | None
    crs: Any
    geometry_column: Key | None
    dated: bool
    time_zone: str | None
    durations: bool
    height_scale: float


def with_index_coordinates(frame: pd.DataFrame) -> pd.DataFrame:
    """Return the frame with the coordinates of its index as columns, if its columns have none."""
    keys = frame.columns.tolist()
    if names.named_pairs(keys) or (len(keys) > 1 and names.differ_as_axes(*keys[:2])):
        return frame
    pairs = names.named_pairs([*frame.index.names, *keys])
    return with_index_levels(frame, [key for pair in pairs for key in pair])


def find_sites(whole: pd.DataFrame, coords: Any, metric: str) -> Sites:
    """Work out what `coords` and `metric` mean for this X, and check the coordinates."""
    automatic = coordinates.is_automatic(coords)
    shapes = geodata.geometry_columns(whole)
    named = next((key for key in shapes if not automatic and key in as_list(coords)), None)
    frame, geometry = geodata.split_geometry(whole, named)
    points = crs = None
    if geometry is not None and (automatic or named is not None):
        points, crs = geodata.read_points(geometry), getattr(geometry.array, "crs", None)
        third = [] if automatic else [item for item in as_list(coords) if item != named]
        place = geodata.place_keys(frame, points)
        if third == geodata.GEOMETRY_KEYS[2:] or not third:
            third = third or geodata.height_keys(points, crs is not None and is_geographic(crs))
            frame = geodata.with_points(frame, [*place, *third], points)
        else:
            third = select(frame, third, "coords")
            frame = geodata.with_points(frame, place, points)
        keys = [*place, *third]
        if len(keys) > 3 or len(set(keys)) < len(keys):
            raise ValueError(
                f"The geometry gives two coordinates, so coords can add one more, such as a depth "
                f"or a date; got {coords!r}."
            )
    else:
        keys = coordinates.choose_coordinates(frame, coords)
        if geometry is not None and geodata.repeats_geometry(frame, keys, geometry):
            points, crs = geodata.read_points(geometry), getattr(geometry.array, "crs", None)

    in_doubt = metric == "auto" and crs is None
    if metric == "auto":
        geographic = coordinates.are_degrees(frame, keys) if crs is None else is_geographic(crs)
        metric = "geographic" if geographic else "euclidean"
    if metric == "geographic" and len(keys) < 2:
        raise ValueError(
            f"metric='geographic' takes a longitude and a latitude, but coords is {keys}."
        )
    # Read now, as text among the coordinates is the surest sign of a misread file.
    values = coordinates.read_place(frame, keys[:2], "euclidean")
    _warn_of_placeholders(values, frame.index, keys[:2])
    guessed = automatic and points is None and coordinates.warn_of_guess(frame, keys)
    if in_doubt and metric == "euclidean" and not guessed:
        coordinates.warn_of_degrees(values, keys)

    dated, time_zone = len(keys) == 3 and dates.holds_dates(frame[keys[2]]), None
    if dated:
        time_zone = dates.read_moments(frame[keys[2]], column_label(keys[2]), keys[2])[1]
    elif len(keys) == 3:
        coordinates.warn_of_packed_dates(frame[keys[2]], keys[2])
    durations = len(keys) == 3 and dates.holds_durations(frame[keys[2]])
    scale = _height_scale(frame, keys, points, crs)
    return Sites(frame, keys, metric, points, crs, named, dated, time_zone, durations, scale)


def _warn_of_placeholders(places: np.ndarray, index: pd.Index, keys: list[Key]) -> None:
    """Warn of rows far from all the others, with a 0 or a code such as −9999 as a coordinate."""
    coded = np.isin(np.abs(places), _PLACEHOLDERS)
    others = places[~coded.any(axis=1)]
    if len(keys) < 2 or len(others) < _FEWEST_PLACES or len(others) == len(places):
        return
    low, high = others.min(axis=0), others.max(axis=0)
    extent, gaps = np.linalg.norm(high - low), places - np.clip(places, low, high)
    # A local grid has rows on its axes, so one such coordinate must be much farther than two.
    reach = extent * np.where(coded.all(axis=1), 1, 10)
    rows = np.flatnonzero((np.linalg.norm(gaps * coded, axis=1) > reach) & (extent > 0))
    if rows.size:
        cells = pd.Series(
            [f"{east:.10g}, {north:.10g}" for east, north in places[rows]], index[rows]
        )
        warn(
            f"Columns {keys} of X seem to hold a placeholder for an unknown place, far from all "
            f"the other samples, in {rows_and_values(cells, np.arange(len(rows)))}. It is taken as "
            "a place. Correct it, or drop those rows.",
            WarningKind.COORDINATES,
            rows=rows,
        )


def _height_scale(
    frame: pd.DataFrame, keys: list[Key], points: np.ndarray | None, crs: Any
) -> float:
    """Return the units of x in one of the third coordinate, if that is a height in the CRS."""
    if len(keys) < 3 or points is None or crs is None:
        return 1.0
    across, _, up = metres_per_unit(crs)
    is_height = np.array_equal(frame[keys[2]], points[:, 2])
    return float(up / across) if is_height and np.isfinite(up / across) else 1.0
