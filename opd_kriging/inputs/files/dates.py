"""Read dates from text, if it can be read in only one way."""

import re
import warnings

import numpy as np
import pandas as pd

_WRITTEN = re.compile(
    r"(?P<first>\d{1,4}|[A-Za-z]{3,9})(?P<left>[-/. ]+)(?P<second>\d\d?|[A-Za-z]{3,9})"
    r"(?P<right>[-/., ]+)(?P<third>\d{1,4})"
    r"(?P<time> \d\d?:\d\d(?P<seconds>:\d\d)?(?P<half> [AaPp][Mm])?)?"
)
_ZONED = re.compile(r".*:\d\d(?:\.\d+)? ?(?:Z|[-+]\d\d(?::?\d\d)?)")


def as_dates(texts: np.ndarray) -> pd.DatetimeIndex | None:
    """Return the dates, or None if any is no date or the order of day and month is unclear."""
    if re.match(r"\d{4}-\d\d-\d\d", texts[0]):
        dates = _parsed(texts, "ISO8601")
        # Offsets that change with the season cannot share a column, except as UTC.
        if dates is None and all(map(_ZONED.fullmatch, texts)):
            return _parsed(texts, "ISO8601", utc=True)
        return dates
    readings = [
        dates for layout in _formats(texts[0]) if (dates := _parsed(texts, layout)) is not None
    ]
    return readings[0] if readings and readings[0].equals(readings[-1]) else None


def _formats(text: str) -> list[str]:
    """Return every format that one cell could be in. A year of two digits could be a day."""
    if not (parts := _WRITTEN.fullmatch(text)):
        return []
    if parts["first"].isalpha():
        orders = ["bdY", "BdY"]
    elif len(parts["first"]) == 4:
        orders = ["Ymd"]
    else:
        orders = ["dbY", "dBY"] if parts["second"].isalpha() else ["dmY", "mdY"]
    time = ""
    if parts["time"]:
        time = f" %{'I' if parts['half'] else 'H'}:%M{':%S' * bool(parts['seconds'])}"
        time += " %p" * bool(parts["half"])
    return [f"%{a}{parts['left']}%{b}{parts['right']}%{c}{time}" for a, b, c in map(list, orders)]


def _parsed(texts: np.ndarray, layout: str, utc: bool = False) -> pd.DatetimeIndex | None:
    # pandas 2 only warns of mixed zones.
    with warnings.catch_warnings(action="error", category=FutureWarning):
        try:
            return pd.to_datetime(
                pd.Index(texts, dtype=object), format=layout, utc=utc, cache=False
            )
        except (ValueError, FutureWarning):
            return None
