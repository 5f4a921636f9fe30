"""Find the rows of a table that are no samples: empty rows, notes, totals and repeated headers."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from ..notation import is_unit
from .cells import Cells, Kind, form_of, holds_text, text_of
from .outline import Outline, Row, is_labelled, is_placed

_SUMMARY = re.compile(
    r"(?:(?:grand |sub-?)?totals?|sum|(?:geo(?:metric)? ?|arithmetic )?mean|average|avg|median"
    r"|minimum|maximum|st(?:andard|d)?\.? ?dev(?:iation)?|summe|gesamt|mittelwert|moyenne|somme"
    r"|promedio|totaal|totale|gemiddelde|(?:\d+\w* )?percentile|(?:95 ?% )?ucl(?:95)?"
    r"|(?P<short>min|max|sd|std|n|count|media))(?: (?:\(.*\)|of .*|all|samples|values?))?[ .:]*",
    re.I,
)
# The method behind each short label, and how far rounding may have moved its result.
_STATISTICS = {"min": ("min", 0.0), "max": ("max", 0.0), "media": ("mean", 0.05)}
_STATISTICS |= dict.fromkeys(["n", "count"], ("count", 0.0))
_STATISTICS |= dict.fromkeys(["sd", "std"], ("std", 0.2))
_NOTE = re.compile(r"#\D|[*`(<]|[-=_]{3}|.*(?::\s|:$|=)|notes?\b|(?:\S+\s+){2}\S", re.I)
_COMMENT = re.compile(r"# \D|notes?:", re.I)
_FOOT_ROWS, _SEARCHED_ROWS = 100, 10_000


def sample_rows(columns: Sequence[Cells], outline: Outline) -> np.ndarray:
    """Return whether each row under the heading is a sample."""
    count = len(columns[0])
    kept = np.ones(count, dtype=bool)
    numeric = [columns[index] for index in outline.numeric]
    bare = _without(numeric, np.arange(count), Kind.FLAG)
    kept[_without(columns, bare, Kind.WORD)] = False
    if not numeric:
        return kept
    bare = bare[kept[bare]]
    # Samples that only lack their results can be many, and have nothing to judge in them.
    wordless = _without(numeric, bare, Kind.WORD)
    named = _without(columns[1:], wordless, Kind.WORD)
    judged = np.union1d(np.setdiff1d(bare, wordless), named)
    is_sample = kept.copy()
    is_sample[bare] = False
    last = np.flatnonzero(is_sample).max(initial=-1)
    for position in judged:
        row = _row(columns, position)
        kept[position] = not (row in outline.heading or _is_note(row, outline))
        if position < last and row not in outline.heading:
            _reject_other_unit(row, outline, position)
        if kept[position] and position < last:
            _reject_second_header(row, outline, position)
    _drop_summaries(columns, outline, kept)
    _drop_foot(columns, outline, kept)
    return kept


def ends_with_statistic(frame: pd.DataFrame) -> bool:
    """Tell whether the last row is worked out from the others, where its label leaves a doubt.

    It is sums with no label at all, or what a label such as Max or N says, which could name a site.
    """
    filled = [cells for _, cells in frame.items() if pd.notna(cells.iloc[-1])]
    label = str(filled[0].iloc[-1]).lower().rstrip(" .:") if filled else ""
    if label in _STATISTICS and (filled[0] == filled[0].iloc[-1]).sum() == 1:
        method, tolerance = _STATISTICS[label]
        numbers = [cells for cells in filled[1:] if cells.dtype.kind in "fi"]
        return bool(numbers) and all(
            np.isclose(cells.iloc[-1], cells.iloc[:-1].agg(method), rtol=tolerance, atol=0)
            for cells in numbers
        )
    # Among a few small numbers, a sum can be chance.
    return len(frame) > 5 and all(
        cells.dtype.kind in "fi"
        and np.isclose(cells.iloc[-1], cells.iloc[:-1].sum(), rtol=1e-6, atol=0)
        and (cells.iloc[:-1].fillna(0) != 0).sum() > 1
        for cells in filled
    )


def _row(columns: Sequence[Cells], position: int) -> Row:
    return [text_of(column[position]) for column in columns]


def _without(columns: Sequence[Cells], rows: np.ndarray, least: Kind) -> np.ndarray:
    """Return those of `rows` in which no column has a cell of at least this kind."""
    for column in sorted(columns, key=holds_text):
        cells = column if len(rows) == len(column) else column[rows]
        absent = np.array(pd.isna(cells))
        if holds_text(cells):
            doubtful = ~absent
            if cells.dtype != object:
                # Text that begins with a digit is no word, and most cells do.
                doubtful &= ~np.asarray((cells >= "0") & (cells < ":"), dtype=bool)
            codes, texts = pd.factorize(cells[doubtful])
            absent[doubtful] = np.array([_is_less(text, least) for text in texts], bool)[codes]
        rows = rows[absent]
    return rows


def _is_less(cell: object, least: Kind) -> bool:
    if not isinstance(cell, str):
        return False
    return not text_of(cell) if least == Kind.WORD else form_of(text_of(cell)).kind < least


def _is_note(row: Row, outline: Outline) -> bool:
    """Tell a remark from a sample that has nothing but its name."""
    filled = [index for index, cell in enumerate(row) if cell]
    first = row[filled[0]]
    if len(filled) == 1:
        return filled[0] in outline.numeric or bool(_NOTE.match(first))
    # The commas of a sentence split it into cells.
    return bool(_NOTE.match(first)) or all(form_of(row[i]).kind == Kind.NO_RESULT for i in filled)


def _could_be_note(row: Row, values: int, numeric: int) -> bool:
    """Tell whether a row could be such as "Page,1", if an empty row sets it apart."""
    label, *others = filter(None, row)
    coded = any(map(str.isdigit, label)) and not _NOTE.match(label)
    return not coded and values < min(2, numeric) and (len(others) < 2 or not values)


def _reject_other_unit(row: Row, outline: Outline, position: int) -> None:
    for index, unit in outline.units.items():
        said = "".join(row[index : index + 1]).strip("()[] ")
        if is_unit(said) and said.lower() != unit.lower():
            raise ValueError(
                f"The file seems to hold more than one table: line {outline.start + position + 1} "
                f"changes the unit of {outline.names[index]!r} from {unit} to {said}. Give each "
                "table a file or a sheet of its own."
            )


def _reject_second_header(row: Row, outline: Outline, position: int) -> None:
    words = {row[index] for index in outline.numeric if form_of(row[index]).kind == Kind.WORD}
    if len(words) > max(1, len(outline.numeric) / 3):
        raise ValueError(
            f"The file seems to hold more than one table: line {outline.start + position + 1} has "
            f"words where the numbers belong ({sorted(words)[:3]}), like another header. Give each "
            "table a file or a sheet of its own."
        )


def _drop_summaries(columns: Sequence[Cells], outline: Outline, kept: np.ndarray) -> None:
    """Drop comments, and totals whose label stands where no class of samples could."""
    if not holds_text(columns[0]):
        return
    first = np.asarray(columns[0][:_SEARCHED_ROWS], dtype=object)
    texts = [cell.strip() if isinstance(cell, str) else "" for cell in first]
    kept[[row for row, text in enumerate(texts) if _COMMENT.match(text)]] = False
    words = map(_SUMMARY.fullmatch, texts)
    labelled = [row for row, word in enumerate(words) if word and not word["short"]]
    others = [cell for cell in np.delete(first, labelled) if cell == cell]
    if 0 in outline.numeric or len(set(others)) == len(others) > 2 * len(labelled):
        kept[labelled] = False


def _drop_foot(columns: Sequence[Cells], outline: Outline, kept: np.ndarray) -> None:
    """Drop what follows the last sample: statistics, limits, and notes with a number in them."""
    start = max(len(kept) - _FOOT_ROWS, 0)
    rows = [list(map(text_of, row)) for row in zip(*(c[start:] for c in columns), strict=True)]
    labels = [next(filter(None, row), "") for row in rows]
    foot = len(rows)
    for index in reversed(range(len(rows))):
        row, label = rows[index], labels[index]
        values = sum(form_of(row[i]).kind > Kind.FLAG for i in outline.numeric)
        word = _SUMMARY.fullmatch(label)
        # "Total" can be a fraction and "SD" a state, and then other rows say so too.
        if (word or is_labelled(row, outline.anchors)) and label not in labels[:index]:
            # A last sample can be called Max, unless a gap or other statistics set it apart.
            apart = index and (not labels[index - 1] or _SUMMARY.fullmatch(labels[index - 1]))
            like_sample = word and word["short"] and is_placed(row, outline.anchors)
            if like_sample and 0 not in outline.numeric and foot == len(rows) and not apart:
                break
            foot = index
        elif not label:
            foot = index
        elif kept[start + index] and not _could_be_note(row, values, len(outline.numeric)):
            break
        elif _NOTE.match(label) and not values:
            foot = index
        elif len(outline.numeric) > 1 and is_placed(row, outline.numeric):
            break
    kept[start + foot :] = False
