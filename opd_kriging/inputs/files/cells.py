"""Tell what each cell is. Cells that differ only in their digits have one form, judged once."""

import enum
import functools
import re
import unicodedata
from collections.abc import Callable
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..flags import is_over_range, is_rejected, qualifier, read_flagged
from ..notation import DIGITS, in_plain_type, is_no_result, is_unit, possible_marks
from ..numbers import is_date_text

# Spreadsheets take zeros off the front of a code, and all but 15 of its digits.
_CODE = re.compile(r"0\d+|\d{16,}")
_NOT_LEADING_ZERO = re.compile("[1-8]|(?<=[0-9])0")
_INVISIBLE = "\u00ad\u200b\u2060\ufeff"
# Matches the text that `tidy` would change, other than by stripping it.
UNTIDY = f"[{_INVISIBLE}\xa0\u202f\u0300-\u036f\u1100-\u11ff\u3099\u309a]"
_BREAK = "\0"
_PROBED = 1000

# A column as it was split from the file, with NaN for an empty cell: an array of numbers that
# pandas has parsed, one of pandas' own text, or one of objects.
Cells = Any


class Kind(enum.IntEnum):
    """In order: every kind from FLAG on is a value, such as a sample's row has."""

    BLANK = 0
    WORD = 1
    NO_RESULT = 2
    FLAG = 3
    DATE = 4
    CODE = 5
    QUALIFIED = 6
    NUMBER = 7


class Form(NamedTuple):
    """`digits` is where the number is, and `marks` are the decimal marks that it could have.

    `marks` is empty if the number has no point or comma, and so reads the same with either.
    """

    kind: Kind
    marks: str = ""
    digits: slice = slice(0)


def form_of(text: str) -> Form:
    """Return the form of a tidy cell."""
    return _form_of_shape(_NOT_LEADING_ZERO.sub("9", in_plain_type(text)))


@functools.lru_cache(maxsize=4096)
def _form_of_shape(text: str) -> Form:
    if not text or is_no_result(text):
        return Form(Kind.NO_RESULT if text else Kind.BLANK)
    if _CODE.fullmatch(text) or is_date_text(text):
        return Form(Kind.CODE if text.isdigit() else Kind.DATE)
    if text.lower() in ("inf", "-inf", "infinity", "-infinity"):
        return Form(Kind.NUMBER)
    if not (number := DIGITS.search(text)):
        flagged = read_flagged(text) or is_over_range(text) or is_rejected(text)
        return Form(Kind.FLAG if flagged else Kind.WORD)
    before, after = text[: number.start()], text[number.end() :]
    if not (marks := possible_marks(number[0])):
        return Form(Kind.WORD)
    if before + after in ("", "-") or (before, after) == ("+", ""):
        kind = Kind.NUMBER
    elif before.isalpha() and len(before) == 1 and not after:  # U1 is a sample, as S1 is.
        kind = Kind.WORD
    else:
        flag = qualifier(text) if before.strip() in ("", "<", "≤", "~") else ""
        known = read_flagged(f"{before}1{after}") or (before, after) == ("(", ")")
        kind = Kind.QUALIFIED if known or (flag and not is_unit(flag)) else Kind.WORD
    marked = kind != Kind.WORD and ("." in number[0] or "," in number[0])
    return Form(kind, marks if marked else "", slice(*number.span()))


def holds_text(cells: Cells) -> bool:
    """Tell whether a column has yet to be read."""
    return cells.dtype.kind not in "fi"


def factorized(cells: Cells) -> tuple[np.ndarray, Any]:
    """Do as `pd.factorize`, which is quicker done once for each run if the cells come in runs."""
    if isinstance(cells, pd.Series):
        cells = cells.to_numpy() if isinstance(cells.dtype, np.dtype) else cells.array
    probe = cells[: _PROBED + 1]
    if len(cells) < _PROBED * 10 or np.count_nonzero(probe[1:] != probe[:-1]) > _PROBED / 3:
        return pd.factorize(cells)
    starts = np.append(True, cells[1:] != cells[:-1])
    codes, distinct = pd.factorize(cells[starts])
    return np.repeat(codes, np.diff(np.flatnonzero(starts), append=len(cells))), distinct


def text_of(cell: object) -> str:
    """Return one cell as tidy text, which is empty if the cell is."""
    if isinstance(cell, str):
        return _tidy(cell).strip()
    if cell != cell:
        return ""
    return repr(float(cell)).removesuffix(".0") if isinstance(cell, Real | np.bool_) else str(cell)


def tidy(texts: np.ndarray) -> np.ndarray:
    """Return texts without outer or invisible spacing, and with each accent in one form."""
    joined = _BREAK.join(["", *texts.tolist(), ""])
    changed = _tidy(joined)
    if changed == joined and not any(
        space in joined and (space + _BREAK in joined or _BREAK + space in joined)
        for space in " \t\n\r"
    ):
        return texts
    return np.array([text.strip() for text in changed.split(_BREAK)[1:-1]], dtype=object)


def _tidy(text: str) -> str:
    if text.isascii():
        return text
    text = re.sub(f"[{_INVISIBLE}]", "", unicodedata.normalize("NFC", text))
    return text.replace("\xa0", " ").replace("\u202f", " ")


def shapes_of(texts: np.ndarray) -> tuple[np.ndarray, list[str]]:
    """Return a code for each text, and each code's shape: every digit is 9, but a leading zero."""
    if not len(texts):
        return np.zeros(0, dtype=int), []
    joined = in_plain_type(_BREAK + _BREAK.join(texts.tolist()))
    letters = np.frombuffer(joined.encode(), np.uint8).copy()
    is_digit = letters - np.uint8(ord("0")) < 10
    is_digit[1:] &= is_digit[:-1] | (letters[1:] != ord("0"))
    np.putmask(letters, is_digit, ord("9"))
    shapes = letters[1:].tobytes().decode().split(_BREAK)
    codes, distinct = pd.factorize(np.array(shapes, dtype=object))
    return codes, distinct.tolist()


def rewritten(texts: np.ndarray, change: Callable[[str], str]) -> np.ndarray:
    """Return the texts after a change of characters, which is made to all at once."""
    joined = _BREAK.join(texts.tolist())
    changed = change(joined)
    return texts if changed == joined else np.array(changed.split(_BREAK), dtype=object)
