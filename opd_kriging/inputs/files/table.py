"""Type all of a file's columns. In a long one, pandas does the cells that need no judging."""

import contextlib
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..notation import OTHER_MARK
from .cells import UNTIDY, Cells, Kind, holds_text
from .columns import Column, Marks, as_dates
from .outline import HEAD_ROWS

_PROBED = 20_000


class Typed(NamedTuple):
    """The columns, the file's decimal mark, and the words that stood for no result."""

    columns: dict[str, Any]
    decimal: str | None
    missing: set[str]


def type_columns(
    cells: dict[str, Cells],
    lines: np.ndarray,
    previews: dict[str, Column],
    decimal: str | None,
    separator: str | None,
) -> Typed:
    """Return typed columns. `previews` are the first rows of each, if the file is long."""
    early = Marks(list(previews.values()), decimal, separator)
    typed: dict[str, Any] = dict(cells)
    columns: dict[str, Column] = {}
    parsed: dict[str, np.ndarray] = {}
    labels: dict[str, pd.Series] = {}
    for name, texts in cells.items():
        preview = previews.get(name)
        if not holds_text(texts):
            # An empty row, since dropped, makes pandas read whole numbers as floats.
            if preview and not any(form.marks for form in preview.forms) and _are_whole(texts):
                typed[name] = texts.astype(np.int64, copy=False)
            continue
        if preview and preview.is_numeric:
            numbers = _plain_numbers(pd.Series(texts, copy=False), preview, early)
            rest = np.isnan(numbers)
            columns[name] = Column(name, texts[rest], lines[rest])
            if columns[name].is_numeric:
                parsed[name] = numbers
                continue
        elif preview and len(preview.texts) > 10 and _seldom_repeat(texts):
            stripped = pd.Series(texts, copy=False).str.strip()
            if any(form.kind == Kind.DATE for form in preview.forms):
                if not stripped.hasnans and (dates := as_dates(stripped.to_numpy())) is not None:
                    typed[name] = dates.array
                    continue
            elif _is_tidy(stripped):
                labels[name] = stripped
                continue
        columns[name] = Column(name, texts, lines)

    evidence = [*columns.values(), *previews.values()]
    marks = Marks(evidence, decimal, separator)
    missing = {word for column in evidence for word in column.words_for_no_result()}
    for name, column in columns.items():
        typed[name] = (
            column.as_numbers(marks.settle) if column.is_numeric else column.as_other(missing)
        )
    for name, numbers in parsed.items():
        typed[name] = _joined(numbers, typed[name])
    for name, texts in labels.items():
        empty = texts.isin(["", *missing])
        typed[name] = texts.mask(empty) if empty.any() else texts
    return Typed(typed, marks.of_file(), missing)


def _are_whole(numbers: np.ndarray) -> bool:
    return numbers.dtype.kind == "i" or bool(
        ((numbers == numbers.round()) & (abs(numbers) < 1e15)).all()
    )


def _seldom_repeat(texts: Cells) -> bool:
    """Tell whether factorising the cells would save no work."""
    probe = texts[:: len(texts) // _PROBED + 1]
    return 2 * len(pd.unique(probe)) > len(probe)


def _is_tidy(texts: pd.Series) -> bool:
    if hasattr(texts.str, "isascii") and texts.str.isascii().all():  # From pandas 3, and quicker.
        return True
    return not texts.str.contains(UNTIDY, na=False).any()


def _plain_numbers(texts: pd.Series, preview: Column, marks: Marks) -> np.ndarray:
    """Return the cells that are plainly numbers, and NaN for the others and for the first rows."""
    mark = min(preview.proven_marks(Kind.NUMBER), default=marks.of_file() or ".")
    other = OTHER_MARK[mark]
    grouped = marks.of_column(preview, other) == mark and other in "".join(preview.shapes)
    whole = rf"0|[1-9]\d*|[1-9]\d?\d?(?:[{other}]\d\d\d)+" if grouped else r"0|[1-9]\d*"
    fraction = rf"(?:[{mark}]\d+)?" if marks.of_column(preview, mark) == mark else ""
    if fraction and mark == "." and not grouped and _is_in_arrow(texts):
        # This is quicker than a pattern, and enough unless a new flag follows some number.
        plain = ((texts >= "1") & (texts < ":")) | texts.str.startswith("0.")
        for ending in {shape[-1] for shape in preview.shapes if shape[-1:].isalpha()}:
            plain &= ~texts.str.endswith(ending)
        with contextlib.suppress(ValueError):
            return _parsed(texts, plain, {})
    plain = texts.str.fullmatch(rf"-?(?:{whole}){fraction}", na=False)
    changes = ({other: ""} if grouped else {}) | ({mark: "."} if mark != "." else {})
    return _parsed(texts, plain, changes)


def _parsed(texts: pd.Series, plain: pd.Series, changes: dict[str, str]) -> np.ndarray:
    rows = np.array(plain, dtype=bool)
    rows[:HEAD_ROWS] = False
    texts = pd.Series(texts.array[rows], copy=False)
    for old, new in changes.items():
        texts = texts.str.replace(old, new, regex=False)
    numbers = np.full(len(rows), np.nan)
    numbers[rows] = texts.astype("float64[pyarrow]" if _is_in_arrow(texts) else float)
    return numbers


def _is_in_arrow(texts: pd.Series) -> bool:
    """Tell whether pandas keeps this text in Arrow, which converts it ten times as fast."""
    return getattr(texts.dtype, "storage", None) == "pyarrow"


def _joined(numbers: np.ndarray, rest: np.ndarray) -> np.ndarray:
    """Return the numbers with `rest` in their gaps."""
    gaps = np.isnan(numbers)
    if rest.dtype.kind == "i" and _are_whole(numbers[~gaps]):
        joined = np.nan_to_num(numbers).astype(np.int64)
    else:
        joined = numbers.astype(object if rest.dtype == object else float)
    joined[gaps] = rest
    return joined
