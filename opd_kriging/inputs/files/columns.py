"""Give each column its type: numbers, results with limits and flags, dates, booleans or text."""

import re
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ...alerts import WarningKind, warn
from ..notation import OTHER_MARK, in_plain_type, with_point
from ..places.names import is_latitude, is_longitude
from .cells import Cells, Form, Kind, factorized, form_of, rewritten, shapes_of, text_of, tidy

_PROBED = 20_000
_NAME_OF_CODES = re.compile(r"(?:.*[\W_])?(?:id|code|no|nr|sample|site|station|well|plot)\W*", re.I)
_LETTER_BESIDE_DIGIT = re.compile(r"\d[a-df-zA-Z]|[a-df-zA-Z][-_]?\d")
# The decimal mark that usually goes with a separator.
_HABITS = {",": ".", ";": ","}
_WRITTEN = re.compile(
    r"(?P<first>\d{1,4}|[A-Za-z]{3,9})(?P<left>[-/. ]+)(?P<second>\d\d?|[A-Za-z]{3,9})"
    r"(?P<right>[-/., ]+)(?P<third>\d{1,4})"
    r"(?P<time> \d\d?:\d\d(?P<seconds>:\d\d)?(?P<half> [AaPp][Mm])?)?"
)
_CAS_NUMBER = re.compile(r"\d{2,7}-\d\d-\d")
_ZONED = re.compile(r".*:\d\d(?:\.\d+)? ?(?:Z|[-+]\d\d(?::?\d\d)?)")


class Column:
    """The cells under one name, and the line of each.

    `rows` points each cell into `texts`, or is −1 if it is empty. `codes` points each text into
    `shapes` and `forms`, which are left empty for a long column of names.
    """

    def __init__(self, name: str, cells: Cells, lines: np.ndarray) -> None:
        self.name, self.lines = name, lines
        self.is_angle = is_latitude(name) or is_longitude(name)
        self.rows, distinct = factorized(cells)
        distinct = np.asarray(distinct, dtype=object)
        if pd.api.types.infer_dtype(distinct) == "string":
            self.texts = shown = tidy(distinct)
        else:
            self.texts = np.array(list(map(text_of, distinct)), dtype=object)
            shown = np.array(list(map(_beyond_doubt, distinct, self.texts)), dtype=object)
        self._tidy_cells = cells if self.texts is distinct and cells.dtype != object else None
        probe = shown[:: len(shown) // 200 + 1]
        named = len(shown) > 1000 and all(form_of(text).kind < Kind.CODE for text in probe)
        self.codes, self.shapes = shapes_of(shown[:0] if named else shown)
        self.forms = list(map(form_of, self.shapes))
        self.is_numeric = self._holds_numbers()

    def proven_marks(self, kind: Kind) -> set[str]:
        """Return the decimal marks of the cells of this kind that can be read in only one way."""
        forms = self.forms if self.is_numeric else []
        return {form.marks for form in forms if form.kind == kind and len(form.marks) == 1}

    def has_bare_numbers(self) -> bool:
        """Tell whether some numbers have no mark, as those under a thousand would not."""
        return any(form.kind == Kind.NUMBER and not form.marks for form in self.forms)

    def words_for_no_result(self) -> set[str]:
        """Return what stands for an empty cell, in a column of numbers."""
        return set(self.texts[self._of_kind(Kind.NO_RESULT)]) if self.is_numeric else set()

    def as_numbers(self, settle: Callable[["Column", str, str, int], str]) -> np.ndarray:
        """Return integers or floats, or objects if limits, flags or words are among them."""
        texts = np.append(self.texts, np.nan)
        numbers, is_text = np.full(len(texts), np.nan), np.zeros(len(texts), dtype=bool)
        groups = np.split(np.argsort(self.codes, kind="stable"), np.cumsum(np.bincount(self.codes)))
        whole, bracketed = True, []
        for shape, form, group in zip(self.shapes, self.forms, groups, strict=False):
            if form.kind in (Kind.BLANK, Kind.NO_RESULT):
                continue
            mark, first = form.marks or ".", texts[group[0]]
            if len(mark) > 1:
                line = self.lines[np.argmax(self.rows == group[0])]
                mark = settle(self, in_plain_type(first)[form.digits], first, line)
            digits = shape[form.digits]
            in_brackets = form.kind == Kind.QUALIFIED and shape == f"({digits})"
            if form.kind in (Kind.NUMBER, Kind.CODE) or (in_brackets and self.is_angle):
                numbers[group] = _floats(texts[group], shape, mark)
                whole &= (
                    mark not in shape and not re.search("[ei]", shape, re.I) and len(shape) < 16
                )
                continue
            is_text[group] = True
            bracketed += [first] * in_brackets
            if form.kind == Kind.QUALIFIED and with_point(digits, mark) != digits:
                texts[group] = _with_points(texts[group], form, mark)
        if bracketed:
            warn(
                f"Column {self.name!r} has numbers in brackets, such as {bracketed[0]!r}. They can "
                "be negative numbers, limits or estimates, so they stay text.",
                WarningKind.FILE,
            )
        if is_text.any():
            texts[~is_text] = numbers[~is_text]
            return texts[self.rows]
        values = numbers[self.rows]
        return values.astype(np.int64) if whole and not np.isnan(values).any() else values

    def as_other(self, no_result: set[str]) -> Any:
        """Return dates, booleans or text. `no_result` is what the file's numbers have for none."""
        filled = self.texts != ""
        for word in no_result:
            filled &= self.texts != word
        if not filled.any():
            return np.full(len(self.rows), np.nan)
        dated = filled & ~self._of_kind(Kind.NO_RESULT) if self.forms else filled
        if form_of(self.texts[dated.argmax()]).kind == Kind.DATE:
            dates = as_dates(self.texts[dated])
            if dates is not None:
                places = np.append(np.where(dated, np.cumsum(dated) - 1, -1), -1)
                return dates.array.take(places[self.rows], allow_fill=True)
        cells = np.append(np.where(filled, self.texts, np.nan), np.nan)
        if all(text.lower() in ("true", "false") for text in self.texts[filled]):
            cells[:-1][filled] = [text.lower() == "true" for text in self.texts[filled]]
            return pd.Series(cells[self.rows]).infer_objects().to_numpy()
        if self._tidy_cells is not None and filled.all():
            return self._tidy_cells
        return pd.Series(cells).array.take(self.rows)

    def _of_kind(self, kind: Kind) -> np.ndarray:
        return np.array([form.kind == kind for form in self.forms], dtype=bool)[self.codes]

    def _holds_numbers(self) -> bool:
        """Tell results from codes and names, which can be made of digits too."""
        kinds = {form.kind for form in self.forms}
        if not kinds & {Kind.NUMBER, Kind.QUALIFIED}:
            return False
        if any(re.match("[<>≤≥]|nd$", shape, re.I) for shape in self.shapes):
            return True
        if 2 * self._of_kind(Kind.WORD).sum() > len(self.texts):
            return False
        named = bool(_NAME_OF_CODES.fullmatch(self.name))
        if any(form.marks for form in self.forms) or any(map(_has_exponent, self.shapes)):
            # As numbers, the codes 1.1 and 1.10 would be one.
            dotted = {text for text in self.texts[:_PROBED] if "." in text} if named else set()
            return not any(f"{text}0" in dotted for text in dotted)
        if Kind.CODE in kinds or (named and kinds & {Kind.WORD, Kind.QUALIFIED}):
            return False
        return not any(map(_LETTER_BESIDE_DIGIT.search, self.shapes))


def _beyond_doubt(cell: object, text: str) -> str:
    """Return text to judge a cell by. A number that a workbook stores has no marks to judge."""
    return text if isinstance(cell, str) else "9" if text.lstrip("-").isdigit() else "9e+9"


def _has_exponent(shape: str) -> bool:
    return bool(re.fullmatch(r"-?\d+[eE][-+]\d+", shape))


def _floats(texts: np.ndarray, shape: str, mark: str) -> np.ndarray:
    """Return the numbers of texts that have one shape. A minus may follow, or be brackets."""
    if shape[-1] in ")-":
        return -_floats(rewritten(texts, lambda text: re.sub("[()−-]", "", text)), "9", mark)
    return rewritten(texts, lambda text: with_point(in_plain_type(text), mark)).astype(float)


def _with_points(texts: np.ndarray, form: Form, mark: str) -> list[str]:
    start, stop = form.digits.start, form.digits.stop
    return [text[:start] + with_point(text[start:stop], mark) + text[stop:] for text in texts]


class Marks:
    """Settles a number such as 1,022 by others, such as 0,5 or 1,234.5, that prove a mark."""

    def __init__(self, columns: Sequence[Column], given: str | None, separator: str | None) -> None:
        self.given = given
        self.habit = _HABITS.get(separator or "")
        self.proven = _proven(columns)

    def of_file(self) -> str | None:
        """Return the file's decimal mark, or None if it shows both or neither."""
        if self.given or len(self.proven) == 1:
            return self.given or min(self.proven)
        return "." if self.habit == "." and not self.proven else None

    def of_column(self, column: Column, mark: str) -> str | None:
        """Return the decimal mark of the column's numbers that have `mark` before three digits."""
        own = column.proven_marks(Kind.NUMBER)
        if column.is_angle:
            return mark
        if len(own) == 1:
            found = min(own)
        elif self.given:
            return self.given
        elif own:
            return None
        elif len(self.proven) == 1:
            found = min(self.proven)
        else:
            # The separator's usual mark counts as decimal, but a comma only if some comma is.
            return mark if mark == self.habit and (mark == "." or self.proven) else None
        if found == mark or self.given == found:
            return found
        # Coordinates pasted in with points say nothing of the commas that a laboratory wrote.
        foreign = not own and mark == self.habit and not column.has_bare_numbers()
        return self.given if foreign or mark in column.proven_marks(Kind.QUALIFIED) else found

    def settle(self, column: Column, digits: str, cell: str, line: int) -> str:
        """Return the decimal mark of these digits, or raise an error that asks for it."""
        mark = "," if "," in digits else "."
        if found := self.of_column(column, mark):
            return found
        other = OTHER_MARK[mark]
        raise ValueError(
            f"Column {column.name!r} has {cell!r} in line {line}, which is ambiguous: the file "
            f"does not show whether {mark!r} is its decimal mark or a thousands mark. Give "
            f"decimal={mark!r} to read {with_point(digits, mark)}, or decimal={other!r} to read "
            f"{with_point(digits, other)}."
        )


def _proven(columns: Sequence[Column]) -> set[str]:
    # Limits are typed by hand, so they count only if no plain number shows a mark.
    plain, qualified = (
        {mark for column in columns for mark in column.proven_marks(kind)}
        for kind in (Kind.NUMBER, Kind.QUALIFIED)
    )
    return plain or qualified


def as_dates(texts: np.ndarray) -> pd.DatetimeIndex | None:
    """Return the dates, or None if any is no date or the order of day and month is unclear."""
    if all(map(_CAS_NUMBER.fullmatch, texts)):
        return None
    if re.match(r"\d{4}-\d\d-\d\d", texts[0]):
        dates = _dates_in(texts, "ISO8601")
        # Offsets that change with the season cannot share a column, except as UTC.
        if dates is None and all(map(_ZONED.fullmatch, texts)):
            return _dates_in(texts, "ISO8601", utc=True)
        return dates
    readings = [
        dates for layout in _formats(texts[0]) if (dates := _dates_in(texts, layout)) is not None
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


def _dates_in(texts: np.ndarray, layout: str, utc: bool = False) -> pd.DatetimeIndex | None:
    # pandas 2 only warns of mixed zones.
    with warnings.catch_warnings(action="error", category=FutureWarning):
        try:
            return pd.to_datetime(
                pd.Index(texts, dtype=object), format=layout, utc=utc, cache=False
            )
        except (ValueError, FutureWarning):
            return None
