"""Read a column as numbers, and tell a column of numbers from one of labels."""

import re
from decimal import Decimal
from numbers import Real

import numpy as np
import pandas as pd

from .messages import reject, reject_missing

# Censored values, other decimal and thousands marks, a typeset minus, a short unit.
_NEARLY_A_NUMBER = re.compile(r"[<>≤≥~=$€£'\s(]*[-+−]?[.,]?\d[\d\s.,'’]*(e[-+]?\d+)?[%*)\s]*", re.I)
_NUMBER_WITH_UNIT = re.compile(r"[-+]?\d*[.,]\d+\s*\S{1,6}")
_MOST_CODES = 10
_TEXT_REMEDY = (
    "For numbers, read the file with the decimal= and thousands= options that it needs. They skip "
    "a column that also holds text: mend that one with .str.replace(',', '.') or the like."
)


def to_float(cell: object) -> float | None:
    """Return the number that a cell plainly is, or None."""
    try:
        return None if isinstance(cell, str) and "_" in cell else float(cell)  # type: ignore[arg-type]
    except (TypeError, ValueError):
        return None


def is_blank(cell: object) -> bool:
    """Tell whether a cell that pandas holds as present is only white space."""
    return isinstance(cell, str) and not cell.strip()


def distinct_cells(column: pd.Series, subject: str) -> tuple[np.ndarray, list]:
    """Return a code for each row, −1 if it is missing or blank, and the cell of each code."""
    try:
        codes, found = pd.factorize(column)
    except TypeError as error:
        raise TypeError(
            f"{subject} holds a container ({error}). Each cell of the argument must be a string "
            "or a number."
        ) from None
    cells = list(found)
    blank = np.array([is_blank(cell) for cell in cells] + [True])
    return np.where(blank[codes], -1, codes), cells


def as_numbers(
    column: pd.Series, subject: str, *, advice: str = "", allow_missing: bool = False
) -> np.ndarray:
    """Return the column as finite floats, or raise an error that shows the rows that are not."""
    if column.dtype.kind in "Mmc":
        kind = "Complex data not supported" if column.dtype.kind == "c" else "Dates are not numbers"
        raise ValueError(
            f"{subject} has dtype {column.dtype}. {kind}: convert it (a date to a year, say), or "
            "leave it out."
        )
    if column.dtype.kind in "fiub":
        numbers = column.to_numpy(dtype=float, na_value=np.nan)
    else:
        codes, cells = distinct_cells(column, subject)
        parsed = [to_float(cell) for cell in cells]
        is_text = np.array([number is None for number in parsed] + [False])[codes]
        reject(column, is_text, subject, "has text that is not a number", advice + _TEXT_REMEDY)
        numbers = np.array([*parsed, np.nan], dtype=float)[codes]
    if not np.isfinite(numbers).all():
        if not allow_missing:
            reject_missing(column, np.isnan(numbers), subject, "fill them")
        reject(column, np.isinf(numbers), subject, "is infinite", "Drop or correct them.")
    return numbers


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
        bool(_NEARLY_A_NUMBER.fullmatch(text) or _NUMBER_WITH_UNIT.fullmatch(text))
        for text in others
    )
    return whole and len(plain) + nearly < len(others) - nearly
