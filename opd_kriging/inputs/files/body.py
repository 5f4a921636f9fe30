"""Find the rows of a table that are no samples: empty rows, notes, totals and repeated headers."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from ...alerts import WarningKind, warn
from ..messages import shown
from ..notation import is_unit, with_point
from ..numbers import to_float
from ..places.names import named_pairs
from .cells import Cells, Kind, factorized, form_of, holds_text, text_of
from .outline import Outline, Row, is_labelled, is_like_data, is_placed

# Words that could also name a site, and the statistic that each stands for.
_STATISTICS = {
    **dict.fromkeys(
        ["total", "totals", "totaal", "totale", "sum", "summe", "somme", "gesamt"], "sum"
    ),
    **dict.fromkeys(["mean", "average", "avg", "media", "mittelwert", "moyenne"], "mean"),
    **dict.fromkeys(["promedio", "gemiddelde"], "mean"),
    **{"median": "median", "min": "min", "minimum": "min", "max": "max", "maximum": "max"},
    **{"sd": "std", "std": "std", "n": "count", "count": "count"},
}
# These are so often names that a row needs no coordinates to pass as a sample.
_SHORT = {"min", "max", "sd", "std", "n", "count", "media"}
_SUMMARY = re.compile(
    rf"(?:{'|'.join(_STATISTICS)}|(?:grand|sub|sous)[- ]?totals?|zwischensumme"
    r"|(?:[0-9]+[a-z]* )?percentile|(?:geo(?:metric)? ?|arithmetic )mean|(?:95 ?% )?ucl(?:95)?"
    r"|st(?:andard|d)?\.? ?dev(?:iation)?)(?: (?:\(.*\)|of .*|all|samples|values?))?[ .:]*"
    r"|sub-?total .*",
    re.I,
)
_NOTE = re.compile(r"#\D|[*`(<]|[-=_]{3}|.*(?::\s|:$|=)|notes?\b|(?:\S+\s+){2}\S", re.I)
_FOOT_ROWS, _JUDGED_ROWS = 100, 50


def sample_rows(columns: Sequence[Cells], outline: Outline, quiet: bool = False) -> np.ndarray:
    """Return whether each row under the heading is a sample. Doubts are told, unless `quiet`."""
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
    for position in _unlike_data(columns, outline, judged):
        row = _row(columns, position)
        if is_like_data(row, outline.words):
            continue
        kept[position] = not (row in outline.heading or _is_note(row, outline))
        if position < last and row not in outline.heading:
            _reject_other_unit(row, outline, position)
        if kept[position] and position < last:
            _reject_second_header(row, outline, position)
    labels = _summary_labels(columns, outline)
    _drop_summaries(columns, outline, kept, labels[kept[labels.index]])
    _drop_foot(columns, outline, kept)
    labels = labels[kept[labels.index]]
    lone = ~labels.duplicated(keep=False) & ~labels.str.lower().isin(_SHORT)
    for row, label in labels[lone & (not quiet)].items():
        warn(
            f"Line {outline.start + row + 1} is labelled {label!r}, but its numbers are not worked "
            "out from the other lines, so it is kept as a sample. Drop it if it is none.",
            WarningKind.FILE,
        )
    return kept


def ends_with_sums(frame: pd.DataFrame) -> bool:
    """Tell whether the last row is the sums of the others, with no label to say so."""
    filled = [cells for _, cells in frame.items() if pd.notna(cells.iloc[-1])]
    # Among a few small numbers, a sum can be chance.
    return len(frame) > 5 and all(
        cells.dtype.kind in "fi"
        and np.isclose(cells.iloc[-1], cells.iloc[:-1].sum(), rtol=1e-6, atol=0)
        and (cells.iloc[:-1].fillna(0) != 0).sum() > 1
        for cells in filled
    )


def _unlike_data(columns: Sequence[Cells], outline: Outline, rows: np.ndarray) -> np.ndarray:
    """Return those of `rows` that have to be judged one by one, as a long file has many others."""
    if len(rows) < _FOOT_ROWS:
        return rows
    shared = np.zeros(len(rows), dtype=int)
    for index, words in outline.words.items():
        shared += pd.Series(columns[index][rows]).isin(words).to_numpy()
    return np.setdiff1d(
        rows, _without([columns[i] for i in outline.numeric], rows[shared > 1], Kind.WORD)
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


def _drop_summaries(
    columns: Sequence[Cells], outline: Outline, kept: np.ndarray, labels: pd.Series
) -> None:
    """Drop comments, totals and statistics. A site called Somme or Max is told by its numbers."""
    words = labels.str.lower().str.rstrip(" .:")
    others = kept.copy()
    others[labels.index] = False
    for word, rows in words.groupby(words).groups.items():
        if word not in _STATISTICS:
            kept[rows] = False
            continue
        verdicts = []
        for row in rows[:_JUDGED_ROWS]:
            above = np.flatnonzero(others[:row])
            # A subtotal is of the rows since the last such row, and a total of all.
            start = labels.index[labels.index < above.max(initial=0)].to_numpy().max(initial=0)
            blocks = [above[above >= start], above, np.flatnonzero(others)]
            unplaced = word not in _SHORT and not is_placed(_row(columns, row), outline.anchors)
            verdicts.append(
                unplaced
                or any(_is_statistic(columns, outline, row, it, _STATISTICS[word]) for it in blocks)
            )
        # "Total" can be a fraction and "SD" a state, and then most rows that say so are samples.
        if 2 * sum(verdicts) >= len(verdicts):
            kept[rows] = np.append(np.logical_not(verdicts), np.zeros(len(rows), bool))[: len(rows)]


def _summary_labels(columns: Sequence[Cells], outline: Outline) -> pd.Series:
    """Return, by row, each first cell that is a comment or names a statistic."""
    # With \s, \d or \w in a pattern, pandas leaves Arrow for a loop in Python.
    pattern = rf" *(?:{_SUMMARY.pattern}|(?:# [^0-9]|notes?:).*)[ \t]*"
    found, rows = [pd.Series([], pd.Index([], int), object)], np.arange(len(columns[0]))
    for index, column in enumerate(columns):
        cells = column if len(rows) == len(column) else column[rows]
        if holds_text(cells) and index not in outline.analytes:
            codes, texts = factorized(cells)
            texts = pd.Series(texts, copy=False).astype(str)
            hits = np.append(texts.str.fullmatch(pattern, case=False).to_numpy(bool), False)[codes]
            found.append(texts.iloc[codes[hits]].astype(object).set_axis(rows[hits]))
        if not len(rows := rows[pd.isna(cells)]):
            break
    return pd.concat(found).sort_index().map(text_of).astype(str)


def _is_statistic(
    columns: Sequence[Cells], outline: Outline, row: int, block: np.ndarray, method: str
) -> bool:
    """Tell whether most of a row's numbers are that statistic of the block, as rounded."""
    agreed: dict[int, bool] = {}
    for index in outline.numeric if len(block) > 1 else []:
        text, cells = text_of(columns[index][row]), columns[index][block]
        # Both marks are tried, as the file's own is not yet known.
        for mark in ".," if holds_text(cells) else ".":
            numbers = pd.Series(cells).dropna()
            if holds_text(cells):
                codes, texts = pd.factorize(numbers)
                read = [to_float(with_point(it, mark) if type(it) is str else it) for it in texts]
                numbers = pd.Series(np.array(read, dtype=float)[codes])
            own = columns[index][row]
            stated = to_float(with_point(text, mark) if isinstance(own, str) else text)
            if stated is None or not len(numbers) or numbers.hasnans:
                continue
            rounding = 0.51 * 10.0 ** -len(text_of(stated).partition(".")[2])
            is_equal = bool(stated and abs(numbers.agg(method) - stated) <= rounding)
            agreed[index] = agreed.get(index, False) or is_equal
    # A sum of results is never met by chance, whatever stands under the coordinates.
    summed = method == "sum" and any(agreed[i] for i in agreed if i not in outline.anchors)
    return summed or 2 * sum(agreed.values()) > len(agreed)


def _drop_foot(columns: Sequence[Cells], outline: Outline, kept: np.ndarray) -> None:
    """Drop what follows the last sample: statistics, limits, and notes with a number in them."""
    start = max(len(kept) - _FOOT_ROWS, 0)
    rows = [list(map(text_of, row)) for row in zip(*(c[start:] for c in columns), strict=True)]
    labels = [next(filter(None, row), "") for row in rows]
    foot = len(rows)
    for index in reversed(range(len(rows))):
        row, label = rows[index], labels[index]
        values = sum(form_of(row[i]).kind > Kind.FLAG for i in outline.numeric)
        if (values or is_like_data(row, outline.words)) and row.index(label) in outline.analytes:
            break
        word = _SUMMARY.fullmatch(label)
        # "Total" can be a fraction and "SD" a state, and then other rows say so too.
        if (word or is_labelled(row, outline.anchors)) and label not in labels[:index]:
            # A last sample can be called Max, unless the only gap or a statistic sets it apart.
            above = labels[index - 1] if index else "none"
            apart = not kept[start + index - 1] and (above or all(labels[: index - 1]))
            like_sample = word and kept[start + index] and is_placed(row, outline.anchors)
            if like_sample and 0 not in outline.numeric and not apart:
                break
            foot = index
        elif not label:
            foot = index
        elif kept[start + index] and (
            is_like_data(row, outline.words)
            or not _could_be_note(row, values, len(outline.numeric))
        ):
            break
        elif _NOTE.match(label) and not values:
            foot = index
        elif len(outline.numeric) > 1 and is_placed(row, outline.numeric):
            break
    kept[start + foot :] = False


def check_side_by_side(table: pd.DataFrame, outline: Outline) -> None:
    """Refuse a second table beside the first, whose rows are of other samples, or warn of one."""
    header = [*outline.heading[1:2], []][0][: table.shape[1]]
    names = [name.casefold() for name in header]
    first = next((index for index, name in enumerate(names) if name), 0)
    for index in range(first + 2, len(names)):
        left, right = table.iloc[:, first], table.iloc[:, index]
        is_twin = names[index] == names[first]
        is_apart = bool(names[index]) and not names[index - 1]
        if not (is_twin or is_apart):
            continue
        is_apart = is_apart and table.iloc[:, index - 1].isna().all()
        pairs = named_pairs(header[index:]) and named_pairs(header[:index])
        is_twin = is_twin and (left.dtype.kind != "f" or bool(pairs))
        # Under another name, the same codes in another order give it away.
        shares_codes = right.dtype.kind == "O" and right.dropna().isin(left).mean() > 0.5
        is_placed_again = (
            bool(pairs) and sum(name in names[:index] for name in names[index:] if name) > 2
        )
        if not (is_twin or (is_apart and (shares_codes or is_placed_again))):
            continue
        stray = (right.notna() & (left.astype(object) != right.astype(object))).to_numpy()
        if stray.any():
            message = (
                f"The file seems to hold two tables side by side: the second begins at "
                f"{header[index]!r}, in column {index + 1}, and has {shown(right[stray].iloc[0])} "
                f"beside {shown(left[stray].iloc[0])}. Give each table a file or a sheet of its own"
            )
            if is_apart:
                raise ValueError(f"{message}.")
            return warn(f"{message}, unless each row is of one sample.", WarningKind.FILE)
