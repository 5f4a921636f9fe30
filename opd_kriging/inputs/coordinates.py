"""Find the coordinate columns, and check what they hold."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from ..alerts import warn
from .messages import column_label, listing, reject
from .numbers import as_numbers
from .tables import Key, select

_LONGITUDE = ("lon", "long", "lng", "longitude")
_LATITUDE = ("lat", "latitude")
_PAIRS = ((("x",), ("y",)), (("easting", "east"), ("northing", "north")), (_LONGITUDE, _LATITUDE))


def _stem(key: Any) -> str:
    return str(key).rpartition("__")[2].strip(" \t\xa0\ufeff").lower()


def _called(keys: Iterable[Key], names: tuple[str, ...]) -> list[Key]:
    return [key for key in keys if _stem(key) in names]


def named_pairs(keys: Iterable[Any]) -> list[list[Key]]:
    """Return every pair of columns whose names say that they are coordinates, east first."""
    keys = list(keys)
    return [
        [east, north]
        for easts, norths in _PAIRS
        for east in _called(keys, easts)
        for north in _called(keys, norths)
    ]


def named_geographic(keys: list[Key]) -> bool:
    """Tell whether the first two columns are named as longitude and latitude."""
    return len(keys) > 1 and _stem(keys[0]) in _LONGITUDE and _stem(keys[1]) in _LATITUDE


def choose_coordinates(frame: pd.DataFrame, coords: Any) -> list[Key]:
    """Return the columns that `coords` means, with a named east before its north."""
    if isinstance(coords, str) and coords == "auto":
        return _automatic(frame.columns.tolist())
    keys = select(frame, coords, "coords")
    if not 1 <= len(keys) <= 3:
        raise ValueError(f"coords must be 'auto' or give 1 to 3 columns; got {coords!r}.")
    if len(keys) > 1 and (
        keys[1::-1] in named_pairs(keys)
        or _stem(keys[0]) in _LATITUDE
        or _stem(keys[1]) in _LONGITUDE
    ):
        keys[:2] = keys[1::-1]
    return keys


def _automatic(keys: list[Key]) -> list[Key]:
    pairs = named_pairs(keys)
    if len(pairs) > 1:
        raise ValueError(
            f"X has more than one pair of coordinate columns: {listing(pairs)}. Choose one, as in "
            f"coords={pairs[0]}, and drop the others or leave them out of covariates."
        )
    if pairs:
        return pairs[0]
    halves = [key for pair in _PAIRS for names in pair for key in _called(keys, names)]
    if halves and len(keys) > 1:
        raise ValueError(
            f"X has the coordinate column {halves[0]!r}, but its partner is missing from "
            f"{listing(map(repr, keys))}. Add it, or name the columns to use in coords."
        )
    if len(keys) > 2 and isinstance(keys[0], str) and not _hints_at_plane(keys):
        warn(
            f"No columns of X are named x/y, easting/northing or lon/lat, so the first two, "
            f"{keys[:2]}, are taken as plane coordinates. Set coords to confirm or change that."
        )
    return keys[:2]


def _hints_at_plane(keys: list[Key]) -> bool:
    """Tell whether the first two names, such as Xloc and Yloc, differ as x does from y."""
    first, second = map(_stem, keys[:2])
    return first != second and second in (first.replace("x", "y"), first.replace("east", "north"))


def read_coordinates(frame: pd.DataFrame, keys: list[Key], metric: str) -> np.ndarray:
    """Return the coordinates as an array of shape (rows, dimensions)."""
    advice = "If this is not a coordinate, name the right columns in coords. "
    values = np.column_stack(
        [as_numbers(frame[key], column_label(key), advice=advice) for key in keys]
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


def warn_of_dummies(values: np.ndarray, keys: list[Key]) -> None:
    """Warn if a coordinate holds nothing but zeros and ones."""
    dummies = [
        key
        for key, column in zip(keys, values.T, strict=True)
        if len(column) > 4 and column.min() == 0 and column.max() == 1 and not (column % 1).any()
    ]
    if dummies:
        warn(
            f"Columns {dummies} are taken as coordinates, but hold only 0 and 1 like dummy "
            "variables. A ColumnTransformer puts the columns that it passes through last: set "
            "coords to their positions, such as coords=[-2, -1], or list them first."
        )
