"""Settle what each row of a long file says: a value, a limit, or nothing that can be used."""

import re
from collections import Counter
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from ...alerts import WarningKind, warn
from ..flags import ABOVE, BELOW, MEASURED, Meaning, meaning_of, qualifier, read_flagged, yes_or_no
from ..messages import listing
from ..notation import DIGITS, folded
from ..numbers import to_float
from .cells import Cells, factorized, text_of
from .roles import Roles
from .units import commonest, factor, read_unit, scaled

# What programs write for an empty cell. A person's "NA" or "-" can mean that nothing was analysed.
EMPTY_WORDS = {"NULL", "null", "NaN", "nan", "None", "<NA>"}
_CONTROL_WORDS = r"(?<![a-z])(?:blank|blk|spike[ds]?|rinsate)(?![a-z])"
_CONTROLS = re.compile(
    rf".*(?:{_CONTROL_WORDS}|blank$|spike$|surrogate|calibration|blindwert).*"
    r"|.*(?:lab\w*\W*(?:control|dup|rep|split|qc|re-?anal)|reference (?:sample|material)).*"
    r"|.*(?:(?:positive|negative) control|precision sample|control sample$|standard$).*"
    r"|[aeflmrt]b|erb|rin|(?:ms|bs|lcs)d?|[bkrs]d|l[dr]|[cs]?rm|cc[bv]|ic[bv]|std|lab_d|trip_[bs]",
    re.I,
)
_FIELD_SAMPLES = re.compile(
    r"n|o|p|[bdu]|e[sw]|fd\d?|fr|dup\d?|rep|reg|norm|orig|sa|samp|grab|comp|core|soil|[gs]w|so|(?!.*q[ac]).{5,}",
    re.I,
)
_ADDED_BY_LABORATORY = re.compile(r"surr?(?:ogate)?|is|sc|internal standard|spike.*", re.I)
_CENSORING = {BELOW: Meaning.BELOW, MEASURED: 0, ABOVE: Meaning.ABOVE}


def coded(cells: Cells) -> tuple[np.ndarray, list[str]]:
    """Return a code for each row and the text of each code. Empty cells have the last, ""."""
    codes, distinct = factorized(cells)
    codes[codes < 0] = len(distinct)
    return codes, [*map(text_of, distinct.tolist()), ""]


def each(cells: Cells, read: Callable[[str], Any], dtype: Any) -> np.ndarray:
    """Return what `read` makes of every cell, which it sees once for each different text."""
    codes, texts = coded(cells)
    return np.array(list(map(read, texts)), dtype=dtype)[codes]


class Results:
    """For each row its `values`, its `censoring` code, and whether it is `kept`.

    `words` has the results that are no numbers, by row. `left_out` counts the rows not kept.
    """

    def __init__(self, table: pd.DataFrame, roles: Roles, lines: np.ndarray, raw: Cells) -> None:
        self._table, self._roles, self._lines = table, roles, lines
        self.kept = np.ones(len(table), dtype=bool)
        self.left_out: Counter[str] = Counter()
        self._leave_out_controls()
        self.values, own, self.words = _read_numbers(table[roles.of("result")[0]])
        self._is_own_limit = ((own & Meaning.BELOW) > 0) & (self.values > 0)
        self._meanings = meanings = own | self._flags()
        self.leave_out(self._says(Meaning.REJECTED), "rejected")

        # A result with no flag is a non-detect only if its cell is truly empty.
        blank = np.flatnonzero(np.isnan(self.values) & (meanings == 0))
        blank = blank[each(raw[blank], lambda text: not text or text in EMPTY_WORDS, bool)]
        self._limits = [_read_numbers(table[name])[0] for name in roles.of("reporting_limit")]
        for limits in self._limits:
            meanings[blank[limits[blank] > 0]] |= np.uint8(Meaning.BELOW)
        self.censoring = np.zeros(len(table), dtype=np.int8)
        self.censoring[self._says(Meaning.ABOVE)] = ABOVE
        self.censoring[self._says(Meaning.BELOW)] = BELOW
        absent = np.isnan(self.values) & ((self.censoring == 0) | self._says(Meaning.ABSENT))
        absent[self.words.index] = False
        self.leave_out(absent, "with no result")

    def leave_out(self, rows: np.ndarray, reason: str) -> None:
        """Drop the rows that a mask marks, and count them."""
        if count := np.count_nonzero(rows & self.kept):
            self.left_out[reason] += int(count)
            self.kept &= ~rows

    def convert(self, analytes: np.ndarray, names: list[str], stated: list[str]) -> list[str]:
        """Bring each analyte to its commonest unit, and return those. Non-detects get limits.

        `stated` has the unit that the heading or its name gives each analyte, if any.
        """
        own, texts = self._units("unit")
        of_limit, limit_texts = self._units("limit_unit")
        # Both are now codes into one list, and each stands in for the other where that is empty.
        texts, of_limit = texts + limit_texts, of_limit + len(texts)
        is_stated = np.array([bool(read_unit(text).kind) for text in texts])
        if self._roles.of("limit_unit"):
            own = np.where(is_stated[own], own, of_limit)
        of_limit = np.where(is_stated[of_limit], of_limit, own)
        cells = analytes * len(texts) + own
        counts = np.bincount(cells[self.kept], minlength=len(names) * len(texts))
        counts = counts.reshape(len(names), -1)
        units = [commonest(texts, row) or unit for row, unit in zip(counts, stated, strict=True)]

        def factors(codes: np.ndarray, rows: np.ndarray) -> np.ndarray:
            cells = analytes * len(texts) + codes
            table = np.ones(counts.size)
            for cell in np.flatnonzero(np.bincount(cells[rows])):
                analyte, code = divmod(cell, len(texts))
                found = {texts[other] for other in np.flatnonzero(counts[analyte] * is_stated)}
                if is_stated[code]:
                    table[cell] = factor(texts[code], units[analyte])
                elif len(set(map(read_unit, found))) > 1:
                    table[cell] = np.nan
                elif found:
                    fault = (
                        f"{names[analyte]!r} has no unit, and is taken to be in {units[analyte]}"
                    )
                    self._warn(rows & (cells == cell), fault, "That is the unit of its other rows.")
                if np.isnan(table[cell]):
                    line = self._lines[np.argmax(rows & (cells == cell))]
                    self._reject_unit(names[analyte], texts[code], units[analyte], line)
            return table[cells]

        self.values = scaled(self.values, factors(own, self.kept))
        limited = self.kept & (self.censoring != 0) & ~self._is_own_limit
        limited &= (self.censoring == BELOW) | np.isnan(self.values)
        over = np.flatnonzero(self._says(Meaning.OVER_RANGE) & (self.censoring == 0))
        if self._limits:
            limit_factors = factors(of_limit, limited)
            self._take_limits(np.flatnonzero(limited), limit_factors)
            # Under the reporting limit, E is "estimated", as the USGS has it.
            over = over[~(self.values[over] <= self._limits[0][over] * limit_factors[over])]
        self.censoring[over] = ABOVE
        self.values[(self.censoring != 0) & ~(self.values > 0)] = np.nan
        return units

    def warn_of_doubts(self) -> None:
        """Tell of the results that were kept, but whose flags are unknown or disagree."""
        self._warn(
            self._says(Meaning.BELOW) & self._says(Meaning.DETECTED),
            "A result is flagged both as detected and as a non-detect",
            "Each is taken as a non-detect. Ask the laboratory which is right.",
        )
        self._warn(
            self._says(Meaning.OVER_RANGE) & (self.censoring == ABOVE),
            "A result is flagged as over the calibrated range, as by E, and has no rerun",
            "Each is taken as a lower limit, such as '>1200'. If the report's key says that the "
            "flag marks an estimate, write J for it.",
        )
        unknown = self._says(Meaning.UNKNOWN) & ~self._says(Meaning.DETECTED)
        if (unknown := unknown & self.kept & (self.censoring == 0)).any():
            columns = [self._table[name][unknown] for name in self._roles.of("qualifier")]
            flags = {text for cells in columns for text in coded(cells)[1]}
            flags = {text for text in flags if meaning_of(text) & Meaning.UNKNOWN}
            self._warn(
                unknown,
                f"A qualifier is not known ({listing(map(repr, sorted(flags)))})",
                "Those results are taken as measured. Look it up in the report's key, and write U "
                "for it if it marks a non-detect, or R if it rejects the result.",
            )

    def _says(self, meaning: Meaning) -> np.ndarray:
        return (self._meanings & np.uint8(meaning)) > 0

    def _warn(self, rows: np.ndarray, fault: str, remedy: str) -> None:
        if (lines := self._lines[rows & self.kept]).size:
            where = f"line{'s' * (len(lines) > 1)} {listing(lines, 5)}"
            warn(f"{fault}, in {where}. {remedy}", WarningKind.FILE)

    def _leave_out_controls(self) -> None:
        """Leave out blanks, spikes and the laboratory's other checks, which are not ground."""
        for role, pattern in (("sample_type", _CONTROLS), ("result_type", _ADDED_BY_LABORATORY)):
            for name in self._roles.of(role):
                codes, texts = coded(self._table[name])
                for code, text in enumerate(texts):
                    if pattern.fullmatch(folded(text)):
                        self.leave_out(codes == code, f"of the type {text!r}")
                    elif (
                        role == "sample_type"
                        and text
                        and not _FIELD_SAMPLES.fullmatch(folded(text))
                    ):
                        remedy = "Those samples are kept. Drop them if they are blanks or spikes."
                        self._warn(codes == code, f"The type {text!r} is not known", remedy)
        for name in self._roles.of("sample", "matrix"):
            if (column := self._table[name]).dtype.kind == "O":
                codes, distinct = factorized(column)
                found = pd.Series(distinct).astype(str).str.contains("bl|spike|rins", case=False)
                if (rows := np.append(found, False)[codes]).any():
                    rows[rows] = each(column[rows], _names_a_control, bool)
                    self.leave_out(rows, f"whose {name!r} names a blank or a spike")
        for name in self._roles.of("reportable"):
            refused = each(self._table[name], lambda text: yes_or_no(text) is False, bool)
            self.leave_out(refused, "marked as not reportable")

    def _flags(self) -> np.ndarray:
        """Return all that the other columns say of each result."""
        meanings = np.zeros(len(self._table), dtype=np.uint8)
        for name in self._roles.of("qualifier"):
            meanings |= each(self._table[name], meaning_of, np.uint8)
        for name in self._roles.of("status"):
            meanings |= each(self._table[name], _meaning_of_status, np.uint8)
        for role, sense in (("detect_flag", 1), ("non_detect_flag", -1)):
            for name in self._roles.of(role):
                codes, texts = coded(self._table[name])
                said = np.array([meaning_of(text, sense) for text in texts], np.uint8)[codes]
                if (unclear := self.kept & (said == Meaning.UNKNOWN)).any():
                    row = unclear.argmax()
                    raise ValueError(
                        f"Column {name!r} has {texts[codes[row]]!r} in line {self._lines[row]}, "
                        "which is neither yes nor no. Correct it, or do without that column by "
                        f"{self._roles.call(**{role: None})}."
                    )
                meanings |= said
        return meanings

    def _units(self, role: str) -> tuple[np.ndarray, list[str]]:
        names = self._roles.of(role)
        return coded(self._table[names[0]]) if names else (np.zeros(len(self._table), int), [""])

    def _reject_unit(self, analyte: str, unit: str, usual: str, line: int) -> None:
        if not read_unit(unit).kind:
            raise ValueError(
                f"{analyte!r} has no unit in line {line}, and several in other lines. Fill it in."
            )
        by = self._roles.of("analyte")
        matrices = [
            it for it in self._roles.of("matrix") if self._table[it][self.kept].nunique() > 1
        ]
        by += [name for name in [*matrices, *self._roles.of("unit")] if name not in by][:1]
        raise ValueError(
            f"{analyte!r} is in {unit} in line {line} and in {usual} elsewhere, and one cannot be "
            "converted to the other. Correct the unit, or give each kind of result its own column "
            f"with {self._roles.call(analyte=by)}."
        )

    def _take_limits(self, rows: np.ndarray, factors: np.ndarray) -> None:
        """Give these rows their reporting limit, unless their result is higher or another limit.

        Some exports put zero or half of the limit in a non-detect's place.
        """
        values, first = self.values[rows], np.full(len(rows), np.nan)
        is_limit = np.zeros(len(rows), dtype=bool)
        for column in reversed(self._limits):
            limits = scaled(column[rows], factors[rows])
            first = np.where(limits > 0, limits, first)
            is_limit |= (limits == values) & (limits > 0)
        self.values[rows] = np.where(is_limit, values, np.fmax(values, first))


def _names_a_control(text: str) -> bool:
    return bool(re.search(_CONTROL_WORDS, re.sub("(?<=[a-z])(?=[A-Z])", " ", text), re.I))


def _meaning_of_status(text: str) -> int:
    return meaning_of(text) & Meaning.REJECTED if len(text) > 2 or text.upper() == "R" else 0


def _read_numbers(column: pd.Series) -> tuple[np.ndarray, np.ndarray, pd.Series]:
    """Return each cell's number and what is written beside it, and the cells that are neither."""
    meanings = np.zeros(len(column), dtype=np.uint8)
    if column.dtype.kind in "fi":
        return column.to_numpy(float, copy=True), meanings, pd.Series([], pd.Index([], int), object)
    cells = column.to_numpy(object, copy=True)
    rows = np.flatnonzero([type(cell) is not float for cell in cells.tolist()])
    codes, texts = coded(cells[rows])
    numbers, said = np.array(list(map(_read_number, texts))).T
    cells[rows] = np.nan
    values = cells.astype(float)
    values[rows], meanings[rows] = numbers[codes], said[codes]
    unread = (meanings[rows] & Meaning.UNKNOWN) > 0
    meanings[rows[unread]] = 0
    return values, meanings, pd.Series(np.array(texts, object)[codes[unread]], rows[unread], object)


def _read_number(text: str) -> tuple[float, int]:
    if (number := to_float(text or "nan")) is not None:
        return number, 0
    if reading := read_flagged(text):
        return reading[0] or np.nan, _CENSORING[reading[1]]
    if not (digits := DIGITS.search(text)):
        return np.nan, meaning_of(text) or Meaning.UNKNOWN
    flag, number = qualifier(text), to_float(digits[0])
    if not flag or number is None or meaning_of(flag) & Meaning.UNKNOWN:
        return np.nan, Meaning.UNKNOWN
    return number, meaning_of(flag) | meaning_of(text[: digits.start()])
