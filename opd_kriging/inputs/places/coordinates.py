"""Find the coordinate columns, and check what they hold."""

from typing import Any

import numpy as np
import pandas as pd

from ...alerts import WarningKind, warn
from ..messages import column_label, listing, reject
from ..misreading import header_hint
from ..numbers import as_numbers, to_float
from ..tables import Key, select
from . import dates, names
from .names import named_geographic, named_pairs

_ADVICE = "If this is not a coordinate, name the right columns in coords. "
# From here on, a degree of longitude is over 6% shorter than one of latitude.
_LEAST_LATITUDE = 20


def is_automatic(coords: Any) -> bool:
    """Tell whether the coordinates are left to be found."""
    return isinstance(coords, str) and coords == "auto"


def choose_coordinates(frame: pd.DataFrame, coords: Any) -> list[Key]:
    """Return the columns that `coords` means: a named east before its north, and a date last."""
    if is_automatic(coords):
        return _automatic(frame)
    keys = select(frame, coords, "coords")
    if not 1 <= len(keys) <= 3:
        raise ValueError(f"coords must be 'auto' or give 1 to 3 columns; got {coords!r}.")
    times = [key for key in keys if dates.holds_dates(frame[key])]
    if times and (len(keys) < 3 or len(times) > 1):
        raise ValueError(
            f"coords is {keys}, of which {listing(map(repr, times))} holds dates. A date can only "
            "be a third coordinate, beside two of place, as in coords=['x', 'y', 'date']. For any "
            "other use, convert it to a number."
        )
    keys.sort(key=lambda key: key in times)
    for pair in filter(named_geographic, named_pairs(keys)):
        keys = [*pair, *(key for key in keys if key not in pair)]
    if len(keys) > 1 and (
        keys[1::-1] in named_pairs(keys[:2])
        or names.is_latitude(keys[0])
        or names.is_longitude(keys[1])
    ):
        keys[:2] = keys[1::-1]
    return keys


def _automatic(frame: pd.DataFrame) -> list[Key]:
    keys = frame.columns.tolist()
    pairs = named_pairs(keys)
    if not (pairs and all(map(names.is_plain_axis, pairs[0]))):
        # Among pairs that are less sure, one that leads the table is the one meant.
        leading = [pair for pair in pairs if set(pair) == set(keys[:2])]
        if len(keys) > 1 and names.differ_as_axes(*keys[:2]):
            leading = [keys[:2]]
        pairs = leading or pairs
    if len(pairs) > 1:
        raise ValueError(
            f"X has more than one pair of coordinate columns: {listing(pairs)}. Choose one, as in "
            f"coords={pairs[0]}, and drop the others or leave them out of covariates."
        )
    return pairs[0] if pairs else _by_position(frame)


def _by_position(frame: pd.DataFrame) -> list[Key]:
    keys = frame.columns.tolist()
    halves = [key for key in keys if names.is_plain_axis(key)]
    if halves and len(keys) > 1:
        raise ValueError(
            f"No pair of columns among {listing(map(repr, keys))} is named as coordinates. X has "
            f"{halves[0]!r}, but its partner is missing. Add that, or if {halves[0]!r} is "
            "something else, name the coordinates in coords."
        )
    return keys[:2]


def warn_of_guess(frame: pd.DataFrame, keys: list[Key]) -> bool:
    """Warn, and return True, if named columns became coordinates by their position alone."""
    if not isinstance(keys[0], str) or named_pairs(keys):
        return False
    if names.differ_as_axes(keys[0], keys[1] if len(keys) == 2 else "y"):
        return False
    taken = f"the first two, {keys}, are" if len(keys) == 2 else f"its only column, {keys}, is"
    warn(
        f"No columns of X are named x/y, easting/northing or lon/lat, so {taken} taken as plane "
        f"coordinates. Set coords to confirm or change that, and metric='geographic' if they are "
        f"degrees. {header_hint(frame)}".rstrip(),
        WarningKind.COORDINATES,
    )
    return True


def are_degrees(frame: pd.DataFrame, keys: list[Key]) -> bool:
    """Tell whether to measure on the sphere, for coordinates that have no CRS."""
    if not named_geographic(keys):
        return False
    if all(map(names.is_plain_axis, keys[:2])):
        return True
    # A decorated name is weaker evidence, and gives way to the values.
    for key, limit in zip(keys, (360, 90), strict=False):
        if any(abs(to_float(cell) or 0) > limit for cell in frame[key].dropna().unique()):
            warn(
                f"Columns {keys[:2]} are named as longitude and latitude, but {key!r} goes beyond "
                f"±{limit}, so they are taken as plane coordinates. Check for swapped columns and "
                "codes for no data, or set metric='euclidean' to confirm it.",
                WarningKind.COORDINATES,
            )
            return False
    return True


def read_place(
    frame: pd.DataFrame, keys: list[Key], metric: str, degrees_per_unit: float = 1.0
) -> np.ndarray:
    """Return one or two coordinates as columns, in degrees if they are geographic."""
    values = degrees_per_unit * np.column_stack(
        [read_coordinate(frame[key], column_label(key)) for key in keys]
    )
    if metric == "geographic":
        planar = "If they are not in degrees, set metric='euclidean'."
        swapped = f"The columns may be swapped: longitude comes first. {planar}"
        for axis, limit, name, remedy in (
            (1, 90, "latitude", swapped),
            (0, 360, "longitude", planar),
        ):
            outside, key = np.abs(values[:, axis]) > limit, keys[axis]
            reject(frame[key], outside, column_label(key), f"is a {name} beyond ±{limit}", remedy)
    return values


def read_coordinate(column: pd.Series, subject: str) -> np.ndarray:
    """Return a coordinate that is written as numbers."""
    return as_numbers(column, subject, advice=_ADVICE)


def warn_of_degrees(place: np.ndarray, keys: list[Key]) -> None:
    """Warn if coordinates that are taken as plane have the values of longitudes and latitudes."""
    if len(keys) < 2 or names.named_geographic(keys) or names.named_plane(keys):
        return
    low, high = place.min(axis=0), place.max(axis=0)
    smaller, larger = np.sort(np.abs(place).max(axis=0))
    if smaller > 90 or larger > 360 or not (place % 1).any():
        return
    # A local grid starts near its origin, and a survey in degrees seldom does.
    offset, extent = np.linalg.norm(np.clip(0, low, high)), np.linalg.norm(high - low)
    looks_so = offset > extent / 2
    if not isinstance(keys[0], str) or names.differ_as_axes(*keys[:2]):
        # Those names suit a plane, so they need better evidence, and a latitude that matters.
        latitude = np.abs(place[:, 1]).max()
        looks_so = _LEAST_LATITUDE < latitude <= 90 and offset > extent * (3 if low[0] > 0 else 1)
    if looks_so:
        warn(
            f"Columns {keys[:2]} of X are taken as plane coordinates, but their values, such as "
            f"{place[0].tolist()}, could be degrees. If they are, list the longitude first in "
            "coords and set metric='geographic'. If not, set metric='euclidean' to confirm it.",
            WarningKind.COORDINATES,
        )


def warn_of_packed_dates(column: pd.Series, key: Key) -> None:
    """Warn if a third coordinate holds numbers such as 20160131."""
    if column.dtype.kind in "fiu" and dates.looks_like_packed_dates(
        as_numbers(column, column_label(key))
    ):
        warn(
            f"{column_label(key)} looks like dates written as numbers ({column.iloc[0]}), by which "
            "31 January is 70 from 1 February. Use "
            "pd.to_datetime([f'{day:.0f}' for day in ...], format='%Y%m%d').",
            WarningKind.COORDINATES,
        )
