"""Dates and times as a coordinate: days since 1970, in UTC where they have a time zone."""

import contextlib
import datetime
import re

import numpy as np
import pandas as pd

from ..messages import reject, reject_missing, shown
from ..notation import in_plain_type
from ..numbers import distinct_cells
from ..tables import Key

_MOMENTS = (datetime.date, np.datetime64, pd.Period)
_YEAR_FIRST = re.compile(r"(1[6-9]|2[0-2])\d\d([-/. ].*|\d{4}(\D.*|\d{4,6})?)?")
_YEAR_LAST = re.compile(r"(\d\d?)[-/. ](\d\d?)[-/. ]\d{4}\b.*")
_NAMED_OFFSET = re.compile(
    r"\s*\(?(?<![a-z])(?P<name>utc|z|[a-z]{1,4}t) ?(?P<sign>[-+]) ?(?P<hours>\d\d??):?"
    r"(?P<minutes>\d\d)?\)?(?: \([a-z ]+\))?$",
    re.I,
)
_WORD = re.compile(r"jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec|^now$|^today$", re.I)


def first_cell(column: pd.Series) -> object:
    """Return the first cell that is not missing, or None."""
    present = np.flatnonzero(~column.array.isna())
    return column.array[present[0]] if present.size else None


def holds_dates(column: pd.Series) -> bool:
    """Tell whether a column is of dates or times, by its dtype or else by its first cell."""
    if column.dtype.kind != "O":
        return column.dtype.kind == "M"
    return isinstance(first_cell(column), _MOMENTS)


def holds_durations(column: pd.Series) -> bool:
    """Tell whether a column is of durations, by its dtype or else by its first cell."""
    if column.dtype.kind != "O":
        return column.dtype.kind == "m"
    return isinstance(first_cell(column), datetime.timedelta | np.timedelta64)


def as_durations(column: pd.Series) -> pd.Series:
    """Return a column of durations in numpy's own type."""
    return pd.to_timedelta(column if isinstance(column.dtype, np.dtype) else column.astype(object))


def require_same_clock(subject: str, zone: str | None, samples_zone: str | None) -> None:
    """Refuse times unless they have a zone just if the samples had one."""
    if zone is None and samples_zone is not None:
        raise ValueError(
            f"{subject} has no time zone, but the samples' times had one ({samples_zone}). State "
            f"it, as in .dt.tz_localize({samples_zone!r})."
        )
    if zone is not None and samples_zone is None:
        raise ValueError(
            f"{subject} has a time zone ({zone}), but the samples' times had none. Convert it to "
            "the samples' clock and drop the zone, with "
            ".dt.tz_convert(samples_zone).dt.tz_localize(None)."
        )


def as_days(moments: np.ndarray) -> np.ndarray:
    """Return numpy times as days since 1970."""
    # Whole days and the rest apart, so that every resolution gives one moment the same float.
    days = moments.astype("datetime64[D]")
    return days.astype(np.int64) + (moments - days) / np.timedelta64(1, "D")


def looks_like_packed_dates(values: np.ndarray) -> bool:
    """Tell whether numbers such as 20160131 spell a year, a month and a day."""
    year, month, day = values // 10_000, values // 100 % 100, values % 100
    valid = (abs(year - 2000) <= 200) & (abs(month - 6.5) < 6) & (abs(day - 16) <= 15)
    return bool(valid.all()) and not (values % 1).any()


def read_moments(column: pd.Series, subject: str, key: Key) -> tuple[np.ndarray, str | None]:
    """Return numpy times for the coordinate `key`, in UTC if they have a zone, and that zone."""
    reject_missing(column, column.isna().to_numpy(), subject, "fill them")
    if isinstance(column.dtype, pd.DatetimeTZDtype):
        return column.dt.tz_convert(None).to_numpy(), str(column.dtype.tz)
    if isinstance(column.dtype, np.dtype) and column.dtype.kind == "M":
        return column.to_numpy(), None
    rows, cells = distinct_cells(column, subject)
    if cells and not any(isinstance(cell, (str, *_MOMENTS)) for cell in cells):
        raise ValueError(
            f"{subject} must be dates: {key!r} held dates in fit, but now holds {shown(cells[0])}. "
            "Convert it with pd.to_datetime, giving its format= or unit=, or decode a grid with "
            "xarray.decode_cf."
        )
    cells = [_from_text(cell) if isinstance(cell, str) else cell for cell in cells]
    strays = np.array([not isinstance(cell, _MOMENTS) for cell in cells] + [True])[rows]
    remedy = (
        "Write it as in '2024-03-10' or '2024-03-10 06:00+11:00', or convert it with "
        "pd.to_datetime, giving its format=: the order of day and month is not guessed."
    )
    reject(column, strays, subject, "is not a date that can be read in only one way", remedy)
    stamps = [
        cell.start_time if isinstance(cell, pd.Period) else pd.Timestamp(cell) for cell in cells
    ]
    naive = np.array([stamp.tz is None for stamp in stamps], dtype=bool)
    if not naive.all():
        remedy = "Other rows have one. Give every row its zone."
        reject(column, naive[rows], subject, "has no time zone", remedy)
    moments = np.array(
        [stamp.to_datetime64() for stamp in stamps], dtype="M8" if cells else "M8[s]"
    )
    return moments[rows], None if naive.all() else str(stamps[0].tz)


def _from_text(text: str) -> pd.Timestamp | None:
    """Return the date that some text spells, unless it could be another."""
    text = in_plain_type(str(text)).strip()
    # pandas reads UTC+11 as POSIX does, as 11 hours behind. People mean 11 hours ahead.
    if (zone := _NAMED_OFFSET.search(text)) and not _WORD.match(zone["name"]):
        if zone["name"].upper() not in ("UTC", "GMT", "UT", "Z"):
            return None
        offset = f"{zone['sign']}{int(zone['hours']):02}:{zone['minutes'] or '00'}"
        text = text[: zone.start()] + offset
    if numbers := _YEAR_LAST.fullmatch(text):
        first, second = int(numbers[1]), int(numbers[2])
        plain = max(first, second) > 12 or first == second
    else:
        plain = bool(_YEAR_FIRST.fullmatch(text) or _WORD.search(text))
    with contextlib.suppress(ValueError):
        # Text with no year is given the year 1.
        if plain and (stamp := pd.Timestamp(text)).year > 1:
            return stamp
    return None
