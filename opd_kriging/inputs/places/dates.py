"""Dates and times as a coordinate: days since 1970, in UTC where they have a time zone."""

import datetime

import numpy as np
import pandas as pd

from ..messages import reject, reject_missing, shown
from ..numbers import distinct_cells

_MOMENTS = (datetime.date, np.datetime64, pd.Period)


def holds_dates(column: pd.Series) -> bool:
    """Tell whether a column is of dates or times, by its dtype or else by its first cell."""
    if column.dtype.kind != "O":
        return column.dtype.kind == "M"
    return any(isinstance(cell, _MOMENTS) for cell in column.dropna().iloc[:1])


def time_zone_of(column: pd.Series, subject: str) -> str | None:
    """Return the name of the time zone of a column of dates, or None if it has none."""
    return _moments(column, subject)[1]


def as_days(column: pd.Series, subject: str, time_zone: str | None) -> np.ndarray:
    """Return days since 1970. The column must have a zone just if the samples had `time_zone`."""
    if not holds_dates(column):
        reject_missing(column, column.isna().to_numpy(), subject, "fill them")
        raise ValueError(
            f"{subject} held dates in fit, but now holds {shown(column.iloc[0])}. Convert it with "
            "pd.to_datetime, giving its format= or unit=."
        )
    moments, zone = _moments(column, subject)
    if zone is None and time_zone is not None:
        raise ValueError(
            f"{subject} has no time zone, but the samples' times had one ({time_zone}). State "
            f"it, as in .dt.tz_localize({time_zone!r})."
        )
    if zone is not None and time_zone is None:
        raise ValueError(
            f"{subject} has a time zone ({zone}), but the samples' times had none. Convert it to "
            "the samples' clock and drop the zone, with .dt.tz_convert(zone).dt.tz_localize(None)."
        )
    # Whole days and the rest apart, so that every resolution gives one moment the same float.
    days = moments.astype("datetime64[D]")
    return days.astype(np.int64) + (moments - days) / np.timedelta64(1, "D")


def looks_like_packed_dates(values: np.ndarray) -> bool:
    """Tell whether numbers such as 20160131 spell a year, a month and a day."""
    year, month, day = values // 10_000, values // 100 % 100, values % 100
    valid = (abs(year - 2000) <= 200) & (abs(month - 6.5) < 6) & (abs(day - 16) <= 15)
    return bool(valid.all()) and not (values % 1).any()


def _moments(column: pd.Series, subject: str) -> tuple[np.ndarray, str | None]:
    """Return numpy times, in UTC if the column has a zone, and that zone."""
    reject_missing(column, column.isna().to_numpy(), subject, "fill them")
    if isinstance(column.dtype, pd.DatetimeTZDtype):
        return column.dt.tz_convert(None).to_numpy(), str(column.dtype.tz)
    if isinstance(column.dtype, np.dtype) and column.dtype.kind == "M":
        return column.to_numpy(), None
    rows, cells = distinct_cells(column, subject)
    strays = np.array([not isinstance(cell, _MOMENTS) for cell in cells] + [True])[rows]
    reject(column, strays, subject, "is not a date", "Convert the column with pd.to_datetime.")
    stamps = [
        cell.start_time if isinstance(cell, pd.Period) else pd.Timestamp(cell) for cell in cells
    ]
    naive = np.array([stamp.tz is None for stamp in stamps])
    if not naive.all():
        remedy = "Other rows have one. Give every row its zone."
        reject(column, naive[rows], subject, "has no time zone", remedy)
    moments = np.array([stamp.to_datetime64() for stamp in stamps])
    return moments[rows], None if naive.all() else str(stamps[0].tz)
