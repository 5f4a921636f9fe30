"""Read a column as numbers, or say why a cell is none and how to mend it without changing it."""

import datetime
import itertools
import re
from collections.abc import Collection
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from .flags import is_over_range, is_rejected, qualifier, read_flagged
from .messages import reject, reject_missing
from .notation import DIGITS, in_plain_type, is_no_result, is_unit, possible_marks, with_point
from .places.names import is_latitude, is_longitude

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
_DEGREES_AND_MINUTES = re.compile(
    r"[-+−NSEW]?\s*\d{1,3}\s*[°º˚d:]\s*\d.*|[NSEW]\s*\d[\d\s.°º-]*|\d[\d\s.°º'\"′″-]*[NSEW]"
    r"|[-+]?\d{1,3}([\s._/-]+)[0-5]?\d\1[0-5]?\d([.,]\d*)?|[-+]?\d{1,3}\s+[0-5]?\d([.,]\d+)?'?"
    r"|-?[\d.]+\s*[°º]"
)
_TWO_PARTS = re.compile(r"[-+]?(\d{1,3}) ?- ?([0-5]?\d)(?:[.,]\d+)?")
_RANGE = re.compile(r"[\d.,]+\s*(?:[-–]|to)\s*[\d.,]+(?:\s*[a-z]+)?")
_PLAIN_RANGE = re.compile(r"[\d.]+(?:\s*-\s*[\d.]+)?")
# A cell that a spreadsheet stored as a number is no text, and .str alone would make it NaN.
_COMMAS_TO_POINTS = ".astype(str).str.replace(',', '.')"
_WITHOUT_COMMAS = ".astype(str).str.replace(',', '')"
_WITHOUT_SPACES = r".replace(r'(?<=\d)[^\w.,+-](?=\d{3})', '', regex=True)"
_WITHOUT_POINTS = ".replace('[.]', '', regex=True)"
_OR_READ_SURVEY = "Or read the file with read_survey, which takes decimal= where it is in doubt."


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
    remedy = _remedy_for_text(str(cell), texts, is_result, is_angle)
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


def _remedy_for_text(cell: str, texts: list[str], is_result: bool, is_angle: bool) -> str:
    """Return what is wrong with `cell`, given all the text in its column, or "" if unknown."""
    cell = in_plain_type(cell).strip()
    # 51-30 is no interval, as it falls, and nor is 4-30 in such a column or in a longitude.
    pairs = [pair for text in texts if (pair := _TWO_PARTS.fullmatch(text.strip()))]
    is_angle = is_angle or any(float(pair[1]) > float(pair[2]) for pair in pairs)
    in_parts = _DEGREES_AND_MINUTES.fullmatch(cell) or (is_angle and _TWO_PARTS.fullmatch(cell))
    if in_parts and (not is_result or re.search("[°º˚]", cell)):
        return (
            "It looks like degrees, minutes and seconds, or degrees with a symbol. Convert it to "
            "decimal degrees: abs(degrees) + minutes / 60 + seconds / 3600, and then make the "
            "whole sum negative for south and west."
        )
    if is_no_result(cell):
        return f"{cell!r} says that there is no value, so drop those rows."
    if _RANGE.fullmatch(cell):
        recipe = ", as in .astype(str).str.split('-', expand=True).astype(float).mean(axis=1)"
        plain = all(_PLAIN_RANGE.fullmatch(text.strip()) for text in texts)
        return f"{cell!r} is an interval. Use each interval's midpoint{recipe * plain}."
    number = DIGITS.search(cell)
    digits = number[0] if number else ""
    marks = possible_marks(digits)
    if marks == "," or (marks and with_point(digits, ".") != digits):
        return _for_marks(digits, texts)
    if digits and re.fullmatch(r"[⁰¹²³⁴-⁹⁽⁾ᵃ-ᶻ]+", cell.replace(digits, "", 1).strip()):
        return f"{cell!r} has a superscript. If that marks a footnote, read it and write {digits}."
    if cell == f"({digits})":
        return (
            "Brackets can mean a negative number, a limit or an estimate. Write "
            f"-{digits}, '<{digits}' or {digits}, as the report's key says."
        )
    if number and is_unit(unit := cell[number.end() :].strip()):
        return f"{cell!r} has a unit. Bring all rows to one unit, and then leave out the {unit!r}."
    if read_flagged(cell):
        return f"{cell!r} is a limit or has a laboratory flag, which this column cannot hold."
    return _for_flag(qualifier(cell), digits) if is_result else ""


def _for_flag(flag: str, digits: str) -> str:
    if is_rejected(flag):
        return (
            f"{flag!r} is a laboratory flag for a rejected result, which says nothing of the "
            "sample. Drop those rows, and do not just remove the flag."
        )
    if is_over_range(flag):
        return (
            f"{flag!r} is a laboratory flag, usually for a result over the calibrated range, whose "
            "truth may be far higher. Use the result of the diluted rerun, or write the top of the "
            f"range as a limit, as in '>{digits or 1000}'. Dropping the row would make the map "
            "too low."
        )
    if flag and digits:
        return (
            f"{flag!r} looks like a laboratory flag, but laboratories differ on what it means. "
            f"Look it up in the report's key. Write {digits} if it is a measured value and "
            f"'<{digits}' if it is a non-detect, and drop the row if it is rejected."
        )
    return flag and (
        f"{flag!r} may be a laboratory flag, and its meaning is unknown. Look it up in the "
        "report's key. Write a non-detect as its limit, as in '<0.5', and a result above the range "
        "as in '>1000'. Drop the row if there is no result."
    )


def _for_marks(digits: str, texts: list[str]) -> str:
    """Return a recipe for decimal and thousands marks only if it is right for every cell."""
    numbers = {match[0] for text in texts if (match := DIGITS.search(in_plain_type(text)))}
    commas, points = (
        {possible_marks(number) for number in numbers if mark in number} - {""} for mark in ",."
    )
    spaced = any(re.search(r"[^\d.,eE+-]", number) for number in numbers)
    first = _WITHOUT_SPACES * spaced
    grouped = any("." in number and possible_marks(number) == "," for number in numbers)
    if "," in commas or grouped:
        if "." in commas or (grouped and "." in points) or (points == {".,"} and not grouped):
            return (
                "The column mixes two ways of writing numbers, so no one replacement is safe. Read "
                "the file with read_survey, or correct those cells in it."
            )
        recipe = first + _WITHOUT_POINTS * grouped + _COMMAS_TO_POINTS
        return f"It has decimal commas: mend it with {recipe}. {_OR_READ_SURVEY}"
    if not commas or "." in commas | points:
        recipe = first + _WITHOUT_COMMAS * bool(commas)
        return f"It has thousands marks: remove them with {recipe}. {_OR_READ_SURVEY}"
    example = next(number for number in [digits, *sorted(numbers)] if "," in number)
    return (
        f"{example!r} can be read in two ways. If the comma marks thousands, so that it is "
        f"{with_point(example, '.')}, use {first}{_WITHOUT_COMMAS}. If it is a decimal comma, so "
        f"that it is {with_point(example, ',')}, use {first}{_COMMAS_TO_POINTS}. Or give "
        "read_survey decimal='.' or decimal=','."
    )
