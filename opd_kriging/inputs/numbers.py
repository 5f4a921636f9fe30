"""Read a column as numbers, and tell a column of numbers from one of labels."""

import datetime
import itertools
import re
from collections.abc import Collection
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from .flags import read_flagged
from .messages import reject, reject_missing
from .notation import in_plain_type, is_unit
from .places.names import is_latitude, is_longitude
from .remedies import remedy_for_text

# Censored values, other decimal and thousands marks, a typeset minus, a short unit.
_NEARLY_A_NUMBER = re.compile(r"[<>≤≥~=$€£'\s(]*[-+−]?[.,]?\d[\d\s.,'’]*(e[-+]?\d+)?[%*)\s]*", re.I)
_NUMBER_WITH_UNIT = re.compile(r"[-+]?\d*[.,]\d+\s*\S{1,6}")
_FLAGGED = re.compile(r"\d+ (?:UJ|U|J[-+]?)")
_DATE = re.compile(
    r"(\d{4}([-/.])\d\d?\2\d\d?|\d\d?([-/. ])(\d\d?|[A-Za-z]{3,9})\3\d{4}|\d\d?/\d\d?/\d\d"
    r"|\d{4}-\d\d|[A-Za-z]{3,9}\.? \d\d?,? \d{4})([T ].*)?"
)
_MOST_CODES = 10
_DATE_REMEDY = (
    "Dates are not numbers: make it the third coordinate, as in coords=['x', 'y', 'date'], convert "
    "it (to a year, say), or leave it out."
)


def is_date_text(cell: object) -> bool:
    """Tell whether a cell is text that spells a date."""
    return isinstance(cell, str) and bool(_DATE.fullmatch(cell.strip()))


def to_float(cell: object) -> float | None:
    """Return the number that a cell plainly is, or None."""
    try:
        if isinstance(cell, str):
            return None if "_" in cell else float(in_plain_type(cell))
        return float(cell)  # type: ignore[arg-type]
    except (TypeError, ValueError):
        return None


def is_blank(cell: object) -> bool:
    """Tell whether a cell that pandas holds as present is only white space."""
    return isinstance(cell, str) and not cell.strip()


def distinct_cells(column: pd.Series, subject: str) -> tuple[np.ndarray, list]:
    """Return a code for each row, −1 if it is missing or blank, and the cell of each code."""
    try:
        codes, cells = _factorize(column)
    except TypeError as error:
        raise TypeError(
            f"{subject} holds a container ({error}). Each cell of the argument must be a string "
            "or a number."
        ) from None
    blank = np.array([is_blank(cell) for cell in cells] + [True])
    return np.where(blank[codes], -1, codes), cells


def _factorize(column: pd.Series) -> tuple[np.ndarray, list]:
    if not isinstance(column.dtype, pd.CategoricalDtype):
        codes, found = pd.factorize(column)
        return codes, found.tolist()
    codes, cells = column.array.codes.astype(np.intp), column.dtype.categories.tolist()
    used = np.bincount(codes + 1, minlength=len(cells) + 1)[1:] > 0
    if used.all():
        return codes, cells
    return np.append(np.cumsum(used) - 1, -1)[codes], list(itertools.compress(cells, used))


def as_numbers(
    column: pd.Series,
    subject: str,
    *,
    advice: str = "",
    allow_missing: bool = False,
    flagged: Collection[int] = (),
) -> np.ndarray:
    """Return the column as finite floats, or raise an error that shows the rows that are not.

    For a laboratory's results, `flagged` has the codes of `read_flagged` whose numbers count.
    """
    if column.dtype.kind == "c":
        raise ValueError(f"{subject} has dtype {column.dtype}. Complex data not supported.")
    if column.dtype.kind in "Mm":
        raise ValueError(f"{subject} has dtype {column.dtype}. {_DATE_REMEDY}")
    if column.dtype.kind in "fiub":
        held: Any = column.values  # pandas would search even a plain array for missing cells.
        plain = isinstance(held, np.ndarray)
        numbers = np.asarray(held, float) if plain else column.to_numpy(float, na_value=np.nan)
    else:
        codes, cells = distinct_cells(column, subject)
        parsed = [_number(cell, flagged) for cell in cells]
        is_text = np.array([number is None for number in parsed] + [False])[codes]
        if is_text.any():
            texts = [cell for cell in cells if isinstance(cell, str)]
            explanation = _explain_text(column, is_text, texts, advice, bool(flagged))
            reject(column, is_text, subject, *explanation)
        numbers = np.array([*parsed, np.nan], dtype=float)[codes]
    if not np.isfinite(numbers).all():
        if not allow_missing:
            reject_missing(column, np.isnan(numbers), subject, "fill them")
        reject(column, np.isinf(numbers), subject, "is infinite", "Drop or correct them.")
    return numbers


def _number(cell: object, flagged: Collection[int]) -> float | None:
    number = to_float(cell)
    if number is None and isinstance(cell, str) and (reading := read_flagged(cell)):
        return reading[0] if reading[1] in flagged else None
    return number


def _explain_text(
    column: pd.Series, is_text: np.ndarray, texts: list[str], advice: str, is_result: bool
) -> tuple[str, str]:
    """Return the fault and the remedy that fit the first cell that is not a number."""
    cell, fault = column.iloc[int(is_text.argmax())], "has text that is not a number"
    if isinstance(cell, datetime.date | np.datetime64 | pd.Period):
        return "holds dates", _DATE_REMEDY
    if is_date_text(cell):
        return "has dates as text", (
            "For a third coordinate, convert it with pd.to_datetime, giving its format=: the "
            "order of day and month is not guessed. Otherwise leave it out."
        )
    if is_text[0] and not is_text[1:].any() and len(column) > 2 and not re.search(r"\d", str(cell)):
        advice = (
            "Only the first row is text, like a row of units or a second header row: read the "
            f"file with read_survey, or leave that line out with skiprows=[...]. {advice}"
        )
        if is_unit(str(cell).strip("()[] ")):
            return fault, advice.strip()
    is_angle = is_latitude(str(column.name)) or is_longitude(str(column.name))
    remedy = remedy_for_text(str(cell), texts, is_result, is_angle)
    if not remedy:
        remedy = (
            "It holds no numbers." if is_text.all() else "Correct those cells, or drop the rows."
        )
    return fault, f"{remedy} {advice}".strip()


def holds_labels(column: pd.Series, subject: str) -> bool:
    """Tell whether a covariate is categorical, by its dtype and, for text, by what it says."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return True
    if column.dtype.kind in "fiubMmc":
        return False
    if all(isinstance(cell, Real | Decimal | np.bool_) for cell in column.dropna()):
        return False
    cells = [cell for cell in distinct_cells(column, subject)[1] if not is_blank(cell)]
    numbers = [to_float(cell) for cell in cells]
    plain = {number for number in numbers if number is not None}
    others = [str(cell).strip() for cell, x in zip(cells, numbers, strict=True) if x is None]
    whole = all(number.is_integer() for number in plain)
    if not others:
        return whole and len(plain) <= min(_MOST_CODES, max(len(column) // 2, 2))
    nearly = sum(
        any(form.fullmatch(text) for form in (_NEARLY_A_NUMBER, _NUMBER_WITH_UNIT, _FLAGGED))
        for text in others
    )
    return whole and len(plain) + nearly < len(others) - nearly
