"""Wording that the errors about data share."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

_SHOWN = 5


def listing(items: Iterable[Any], most: int = 12) -> str:
    """Return the first items, comma-separated."""
    texts = [str(item) for item in items]
    more = f" and {len(texts) - most} more" if len(texts) > most else ""
    return ", ".join(texts[:most]) + more


def shown(value: Any) -> str:
    """Return a cell as the user would recognise it."""
    if isinstance(value, str):
        return repr(str(value))
    if isinstance(value, float | np.floating) and np.isnan(value):
        return "NaN"
    return str(float(f"{value:.12g}") if isinstance(value, float) else value)


def rows_and_values(column: pd.Series, positions: np.ndarray) -> str:
    """Return "2 rows: row 3 (0.0), row 8 (-1.0)", naming rows by their index labels."""
    first = positions[:_SHOWN]
    cells = (f"row {column.index[row]} ({shown(column.iloc[row])})" for row in first)
    more = f" and {len(positions) - _SHOWN} more" if len(positions) > _SHOWN else ""
    return f"{len(positions)} row{'s' * (len(positions) != 1)}: {', '.join(cells)}{more}"


def reject(column: pd.Series, bad: np.ndarray, subject: str, fault: str, remedy: str) -> None:
    """Raise ValueError if any row is `bad`."""
    if bad.any():
        where = rows_and_values(column, np.flatnonzero(bad))
        raise ValueError(f"{subject} {fault} in {where}. {remedy}")


def reject_missing(column: pd.Series, missing: np.ndarray, subject: str, fill: str) -> None:
    """Raise ValueError if any row is missing. `fill` is the alternative to dropping it."""
    remedy = f"Drop those rows, or {fill}."
    if len(missing) > 1 and missing.all():
        remedy = "It is empty, as a trailing separator in a file makes a column: drop it."
    elif len(missing) > 2 and missing[0] and not missing[1:].any():
        remedy += (
            " If that first row is a file's row of units, read the file with read_survey, or "
            "leave it out with skiprows=[...]."
        )
    reject(column, missing, subject, "is missing (NaN)", remedy)


def column_label(key: str | int) -> str:
    """Return how messages call a column of X."""
    return f"Column {key!r} of X"
