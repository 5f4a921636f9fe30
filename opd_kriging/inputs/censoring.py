"""Values known only to be below or above a limit. y carries each as text, such as "<0.5".

Text survives every splitter, copy and pickle, where a subclass or an attribute would be lost.
"""

import copy
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..alerts import WarningKind, warn
from .flags import (
    ABOVE,
    BELOW,
    MEASURED,
    Meaning,
    detect_sense,
    meaning_of,
    read_flagged,
    yes_or_no,
)
from .measurements import per_row
from .messages import listing, reject, reject_missing, rows_and_values
from .numbers import as_numbers, distinct_cells, to_float
from .tables import row_index

# A float32 that stands for the limit itself can fall this far short of it.
_ROUNDING = 1e-7
_FEWEST_TIES, _SMALLEST_TIED_SHARE = 5, 0.03

_TEXT_ADVICE = "A limit is written as '<0.5' or '>100', with no unit."
_LIMIT_REMEDY = (
    "If these are below a detection limit, or a gauge's resolution, give it as detection_limit=. "
    "If the limit differs between rows, use censored(y.mask(flags, limits), below=flags), where "
    "flags is True in those rows."
)
_NOT_DETERMINED = (
    "Check the report's key first: ND can also mean 'not determined', that is, not analysed. Drop "
    "such rows, because as limits they would put false lows in the map."
)
_NEGATIVE_REMEDY = (
    "If a negative value stands for a detection limit, use censored(y, below={negative}). First "
    "drop the rows in which it is a code for no data, such as -9999."
)


class Measurements(NamedTuple):
    """Positive values, and −1, 0 or +1 for a truth that is below, at or above each."""

    values: np.ndarray
    censoring: np.ndarray


def censored(values: Any, below: Any = None, above: Any = None) -> Any:
    """Mark the values that are only limits, giving a y for `fit` and the scorers.

    Parameters
    ----------
    values : array-like of shape (n_samples,)
        The measurements, with the limit itself in each row that is marked.
    below : array-like of bool or of 0 and 1, optional
        The rows known only to be below their value. A negative value in such a row is a code for
        the limit, and loses its sign. A zero takes the estimator's `detection_limit`.
    above : array-like of bool or of 0 and 1, optional
        The rows known only to be above their value.

    Returns
    -------
    Series or ndarray of dtype object
        Floats, with text such as ``"<0.5"`` in the marked rows. A Series keeps its labels.

    Examples
    --------
    >>> import numpy as np
    >>> arsenic = np.array([11.0, -10.0, 23.5, 100.0])
    >>> censored(arsenic, below=arsenic < 0, above=arsenic >= 100)
    array([11.0, '<10', 23.5, '>100'], dtype=object)
    """
    if not np.ndim(values):
        raise ValueError(f"values must hold one value for each sample; got {values!r}.")
    column = per_row(values, "values", row_index(values))
    numbers, codes = _parse(column, "values", allow_missing=True)
    absent = np.isnan(numbers)
    for name, flags, code in (("below", below, BELOW), ("above", above, ABOVE)):
        if flags is None:
            continue
        marked = _read_flags(flags, name, column.index, absent)
        remedy = "Put the limit in those rows, as in values.fillna(limits), or drop them."
        reject(column, marked & absent, "values", f"has no limit, though {name} is set,", remedy)
        reject(column, marked & (codes == -code), "values", "is both below and above", "Keep one.")
        codes[marked] = code
        if name == "below" and detect_sense(getattr(flags, "name", "")) > 0:
            _warn_of_reversal(numbers[marked], numbers[~marked & ~absent], flags.name)
    reject(column, (codes == ABOVE) & (numbers <= 0), "values", "is not positive", _TEXT_ADVICE)
    cells = numbers.astype(object)
    cells[codes != MEASURED] = list(map(_written, numbers[codes != 0], codes[codes != 0]))
    if isinstance(values, pd.Series):
        marked_values = pd.Series(cells, index=values.index, name=values.name, dtype=object)
        marked_values.attrs = copy.deepcopy(values.attrs)
        return marked_values
    return cells


def read_measurements(y: Any, index: pd.Index, detection_limit: Any = None) -> Measurements:
    """Return y as new arrays. A row's own limit wins over `detection_limit`."""
    if y is None:
        raise ValueError(
            "LogGaussianOPDRegressor requires y to be passed, but the target y is None."
        )
    name = getattr(y, "name", None)
    subject = f"y ({name!r})" if name and isinstance(name, str) else "y"
    column = per_row(y, "y", index)
    values, codes = _parse(column, subject, allow_missing=False)
    numeric = "y" if column.dtype.kind in "fiu" else "pd.to_numeric(y, errors='coerce')"
    negative_remedy = _NEGATIVE_REMEDY.format(negative=f"{numeric} < 0")
    unstated = (codes == BELOW) & (values == 0)
    if detection_limit is not None:
        limit = _checked_limit(detection_limit)
        if (coded := np.flatnonzero(values < -limit * (1 + _ROUNDING))).size:
            warn(
                f"{subject} is far below zero in {rows_and_values(column, coded)}. These are taken "
                f"to be below detection_limit={limit:g}. {negative_remedy}",
                WarningKind.NO_DATA_CODE,
                rows=coded,
            )
        under = unstated | ((codes == MEASURED) & (values < limit * (1 - _ROUNDING)))
        values[under], codes[under] = limit, BELOW
    else:
        remedy = f"{_NOT_DETERMINED} {_LIMIT_REMEDY}"
        reject(column, unstated, subject, "has a non-detect without its limit", remedy)
    remedy = (
        f"The model is for positive values and adds no constant to them. {_LIMIT_REMEDY} Drop a "
        "row whose zero means that it was not analysed."
    )
    if (values < 0).any():
        remedy += f" {negative_remedy}"
    reject(column, values <= 0, subject, "is zero or negative", remedy)
    return Measurements(values, codes)


def require_measured(measurements: Measurements) -> None:
    """Refuse to fit a survey that holds nothing but limits."""
    values, codes = measurements
    if codes.all():
        raise ValueError(
            f"y is censored in all {len(values)} rows (the first is "
            f"{_written(values[0], codes[0])!r}), and limits alone fix neither its level nor its "
            "spread. Add measured samples, or check the flags and the units of detection_limit."
        )


def warn_of_substitution(measurements: Measurements) -> None:
    """Warn if the smallest value is so common that it looks like a stand-in for non-detects."""
    values, codes = measurements
    distinct, counts = np.unique(values, return_counts=True)
    mostly_tied = len(distinct) > 1 and counts[0] > 2 / 3 * len(values)
    if (codes == BELOW).any() or (len(distinct) < _FEWEST_TIES and not mostly_tied):
        return
    # Coarse rounding makes ties too, but then the next few values have about as many.
    if counts[0] >= max(
        _FEWEST_TIES,
        _SMALLEST_TIED_SHARE * len(values),
        1.5 * min(counts[1], 2 * np.median(counts[1:5])),
    ):
        warn(
            f"{counts[0]} of the {len(values)} values of y are tied at its minimum, "
            f"{distinct[0]:g}, so they look like substituted detection limits, which bias the map "
            "and make upper limits too low. If they are, write each as its limit, such as '<0.5', "
            "use censored(values, below=flags) with True for each non-detect, or set "
            "detection_limit.",
            WarningKind.NON_DETECTS,
            rows=np.flatnonzero(values == distinct[0]),
        )


def _parse(column: pd.Series, subject: str, allow_missing: bool) -> tuple[np.ndarray, np.ndarray]:
    """Return each row's number and code. A non-detect that states no limit has the number 0."""
    numbers = as_numbers(
        column, subject, advice=_TEXT_ADVICE, allow_missing=True, flagged=(BELOW, MEASURED, ABOVE)
    )
    if not allow_missing:
        reject_missing(column, np.isnan(numbers), subject, "write a non-detect as its limit")
    codes = np.zeros(len(column), dtype=np.int8)
    if column.dtype.kind not in "fiub":
        rows, cells = distinct_cells(column, subject)
        codes = np.array([*map(_code, cells), MEASURED], dtype=np.int8)[rows]
    return numbers.copy(), codes


def _code(cell: Any) -> int:
    reading = read_flagged(cell) if isinstance(cell, str) and to_float(cell) is None else None
    return reading[1] if reading else MEASURED


def _written(limit: float, code: int) -> str:
    digits = repr(abs(float(limit))).removesuffix(".0")
    return f"{'<' if code == BELOW else '>'}{digits}" if limit else "<LOD"


def _read_flags(flags: Any, name: str, index: pd.Index, absent: np.ndarray) -> np.ndarray:
    if not np.ndim(flags):
        raise ValueError(
            f"{name} must hold True or False for each row; got {flags!r}. For one limit, compare "
            f"the values with it, or give the estimator detection_limit=."
        )
    column = per_row(flags, name, index, owner="values")
    rows, cells = distinct_cells(column, name)
    answers = {cell: yes_or_no(cell) for cell in cells if isinstance(cell, str)}
    read = [to_float(cell) if answers.get(cell) is None else answers[cell] for cell in cells]
    # True and False may come from a comparison, which keeps the name, but Y and N are the file's.
    is_raw = name == "below" and any(answer is not None for answer in answers.values())
    if is_raw and detect_sense(getattr(flags, "name", "")) > 0:
        noes = [cell for cell, answer in answers.items() if answer is False]
        raise ValueError(
            f"below is the column {flags.name!r}, which has the opposite sense: it says yes where "
            f"a result was detected. Give below=flags.isin({noes!r})."
        )
    numbers = np.array([*read, None], dtype=float)[rows]
    unclear = ~np.isin(numbers, (0, 1)) & ~(absent & (rows < 0))
    if unclear.any():
        reject(column, unclear, name, "is not True, False, 1 or 0", _flag_remedy(cells))
    return numbers == 1


def _warn_of_reversal(marked: np.ndarray, others: np.ndarray, name: object) -> None:
    if marked.size and others.size and np.median(marked) > np.median(others):
        warn(
            f"below is the column {name!r}, and it marks the higher values as limits. If it is "
            "true where a result was detected, it has the opposite sense: give below=(flags == 0).",
            WarningKind.NON_DETECTS,
        )


def _flag_remedy(cells: list[Any]) -> str:
    """Return a recipe made from the column's own flags, as one made for others would miss them."""
    remedy = "Give True or False for each row"
    texts = [cell for cell in cells if isinstance(cell, str) and cell.strip()]
    below, above, rejected = (
        [text for text in texts if meaning_of(text) & meaning]
        for meaning in (Meaning.BELOW, Meaning.ABOVE | Meaning.OVER_RANGE, Meaning.REJECTED)
    )
    sides = {"below": [text for text in below if text not in rejected], "above": above}
    if calls := [f"{side}=flags.isin({meant!r})" for side, meant in sides.items() if meant]:
        remedy += f", as in {', '.join(calls)}"
    if rejected:
        remedy += f". First drop the rejected results, which are flagged {listing(rejected)}"
    if others := [text for text in texts if text not in below + above + rejected]:
        remedy += f". Check in the report's key what is meant by {listing(map(repr, others))}"
    return f"{remedy}."


def _checked_limit(limit: Any) -> float:
    if isinstance(limit, bool) or not isinstance(limit, Real) or not 0 < float(limit) < np.inf:
        raise ValueError(
            f"detection_limit must be a positive number or None; got {limit!r}. For a limit that "
            "differs between rows, use censored(values, below=flags) as y."
        )
    return float(limit)
