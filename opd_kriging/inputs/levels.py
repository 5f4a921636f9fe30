"""Categorical covariates: which spellings are one level, and their columns in the design."""

import functools
import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import pandas as pd

from ..alerts import WarningKind, warn
from .messages import listing, reject_missing
from .numbers import distinct_cells

_DECIMAL = re.compile(r"[-+]?\d+(\.\d*)?")
_PADDED = re.compile(r"0\d")
_INVISIBLE = re.compile(r"\x1b\[[\d;]*m|[\x00\u00ad\u200b-\u200f\u2060\ufeff]")
# Spacing, HTML tags and closing punctuation. Signs stay, as "A+" and "A-" are different levels.
_DECORATION = re.compile(r"\s|</?[a-z]+/?>|[.,;]+$")
_WRAPPED = re.compile(r"([*_`'\"]+)(.+?)\1")


@functools.lru_cache(maxsize=1024)
def spelling(text: str) -> str:
    """Return a level without stray or invisible spacing, and a whole number in one form."""
    text = " ".join(_INVISIBLE.sub("", unicodedata.normalize("NFKC", text)).split())
    if not _DECIMAL.fullmatch(text):
        return text
    whole, _, decimals = text.partition(".")
    return str(int(whole)) if not decimals.strip("0") else text


def count_spellings(column: pd.Series, subject: str, allow_missing: bool = False) -> Counter[str]:
    """Return the number of rows with each spelling."""
    codes, spellings = _read(column, subject, allow_missing)
    codes = codes[codes >= 0]
    counts: Counter[str] = Counter()
    for text, count in zip(spellings, np.bincount(codes, minlength=len(spellings)), strict=True):
        counts[text] += int(count)
    return +counts  # Without the spelling of blank cells, which has no rows.


def learn_levels(counts: Counter[str], declared: Iterable[Any]) -> dict[str, int]:
    """Return each level's commonest spelling and its rows: declared levels first, then sorted.

    Declared levels that would pass for spellings of one, as "CaB" and "CAB" do, stay as written.
    """
    stated = list(dict.fromkeys(map(_written, declared)))
    alike = Counter(map(_identity, stated))
    apart = _finder([text for text in stated if alike[_identity(text)] > 1])

    def level(text: str) -> tuple[str, str | None]:
        return _identity(text), apart(text)

    spelt: Counter[tuple[tuple[str, str | None], str]] = Counter()
    for text, count in counts.items():
        spelt[level(text), apart(text) or spelling(text)] += count
    labels: dict[tuple[str, str | None], str] = {}
    totals: Counter[tuple[str, str | None]] = Counter()
    for key, label in sorted(spelt, key=lambda pair: (-spelt[pair], pair[1])):
        labels.setdefault(key, label)
        totals[key] += spelt[key, label]
    order = {level(text): apart(text) or spelling(text) for text in stated}
    order |= {key: labels[key] for key in sorted(labels, key=lambda key: _natural(key[0]))}
    return {label: totals[key] for key, label in order.items()}


def is_identifier(count: int, rows: int) -> bool:
    """Tell whether so many levels are about one to a row."""
    return (count > 10 and 2 * count >= rows) or count == rows >= 5


def reject_identifier(levels: dict[str, int], subject: str) -> None:
    """Refuse a column with about one level to a row."""
    count, rows = sum(map(bool, levels.values())), sum(levels.values())
    if is_identifier(count, rows):
        raise ValueError(
            f"{subject} has {count} different labels in {rows} rows ({listing(levels, 3)}), so it "
            "looks like an ID. Drop it or list the covariates that you want in covariates. If it "
            "really is a factor, name it in categorical_features."
        )


def warn_of_spellings(
    counts: Counter[str],
    labels: list[str],
    absent: Iterable[str],
    subject: str,
    learned: bool,
    lacking: Callable[[], np.ndarray],
) -> None:
    """Warn of levels that were merged despite their spelling, or that the fit never saw.

    `lacking` gives a mask of the rows that have no known level.
    """
    find = _finder(labels, absent)
    found = {text: find(text) for text in sorted(counts)}
    # 01 may be read as 1, but not in silence if the column has both.
    bare = {found[text] for text in found if not _PADDED.match(text)}
    merged = [
        f"{text!r} as {label!r}"
        for text, label in found.items()
        if label not in (None, text)
        and (label != spelling(text) or (_PADDED.match(text) and label in bare))
    ]
    if merged:
        warn(
            f"{subject} has spellings that differ only in letter case, spacing or punctuation, or "
            f"in leading zeros, and each set is one level: read {listing(merged)}. To keep them "
            "apart, declare them in fit with .astype('category').",
            WarningKind.COLUMNS,
        )
    unseen = [
        f"{text!r} ({counts[text]} row{'s' * (counts[text] != 1)})"
        for text, label in found.items()
        if label is None
    ]
    if unseen:
        fate = (
            "reach trend_model as missing values, unlike"
            if learned
            else "get the average effect of"
        )
        warn(
            f"{subject} has levels never seen in fit: {listing(unseen)}. They {fate} the levels "
            f"that were seen ({listing(labels)}). If there are two or more, the spread between "
            "them is added to these rows' variance. That widens their intervals, and makes their "
            "predictions rise much faster with λ, so a few such rows can decide a search over λ. "
            "Merge rare levels, or use folds that keep every level in training, such as "
            "cv=list(StratifiedKFold().split(X, levels)) with levels this column.",
            WarningKind.UNSEEN_LEVEL,
            rows=np.flatnonzero(lacking()),
        )


def indicators(
    column: pd.Series, subject: str, levels: dict[str, int], absent: Iterable[str]
) -> np.ndarray:
    """Return a column for each level but the first. Unseen levels get the training average."""
    rows = np.array(list(levels.values()))
    patterns = np.vstack([np.eye(len(rows)), rows / rows.sum()])[:, 1:]
    return patterns[level_numbers(column, subject, levels, absent, False)]


def categories(
    column: pd.Series, subject: str, levels: dict[str, int], absent: Iterable[str]
) -> pd.Categorical:
    """Return the column with the training levels as its categories. Any other cell is missing."""
    labels: list[Any] = list(levels)
    # Codes stay numbers, which a regressor with no encoder before it can take.
    if set(labels) <= {"False", "True"}:
        labels = [label == "True" for label in labels]
    elif all(_DECIMAL.fullmatch(label) for label in labels):
        numbers = [float(label) if "." in label else int(label) for label in labels]
        labels = numbers if len(set(numbers)) == len(labels) else labels
    return pd.Categorical.from_codes(level_numbers(column, subject, levels, absent, True), labels)


def level_numbers(
    column: pd.Series,
    subject: str,
    levels: dict[str, int],
    absent: Iterable[str],
    allow_missing: bool,
) -> np.ndarray:
    """Return the place of each row's level, or −1 if it is unseen or missing."""
    codes, spellings = _read(column, subject, allow_missing)
    find = _finder(levels, absent)
    place = {label: index for index, label in enumerate([None, *levels], start=-1)}
    return np.array([*(place[find(text)] for text in spellings), -1])[codes]


def _finder(labels: Iterable[str], absent: Iterable[str] = ()) -> Callable[[str], str | None]:
    """Return what finds a text's label: the same text, or else the only one that is like it."""
    known = set(labels)
    tiers: list[tuple[Callable[[str], str], dict[str, str | None]]] = []
    for key in (str, spelling, _identity):
        matches: dict[str, str | None] = {}
        for label in known | set(absent):
            matches[key(label)] = label if label in known and key(label) not in matches else None
        tiers.append((key, matches))
    return lambda text: next((found[key(text)] for key, found in tiers if key(text) in found), None)


def _read(column: pd.Series, subject: str, allow_missing: bool) -> tuple[np.ndarray, list[str]]:
    codes, cells = distinct_cells(column, subject)
    if not allow_missing:
        fill = "give them a level of their own such as 'unknown'"
        reject_missing(column, codes < 0, subject, fill)
    return codes, list(map(_written, cells))


def _written(cell: Any) -> str:
    """Return text without its stray or invisible spacing, and a number in its one spelling."""
    if not isinstance(cell, str):
        return spelling(str(cell))
    return " ".join(_INVISIBLE.sub("", unicodedata.normalize("NFC", cell)).split())


@functools.lru_cache(maxsize=1024)
def _identity(text: str) -> str:
    """Return what all spellings of one level have in common."""
    bare = _DECORATION.sub("", spelling(text).casefold())
    wrapped = _WRAPPED.fullmatch(bare)
    bare = wrapped[2] if wrapped else bare
    return {"true": "1", "false": "0"}.get(bare, bare)


def _natural(text: str) -> tuple[float, str]:
    return (float(text) if _DECIMAL.fullmatch(text) else np.inf, text)
