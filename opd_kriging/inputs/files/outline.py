"""Find the table among a file's first rows: its header, its units, and where its data begin."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from ..notation import DIGITS, is_unit
from ..places.names import named_pairs
from .cells import Kind, form_of, text_of

HEAD_ROWS = 500
_UNITS = r"(?:units?|uom|einheit(?:en)?|unités?|unidad(?:es)?|eenheid|enhet)"
_SURE_LIMITS = (
    r"(?:l?lo[dqr]s?|[mr]dls?|[mp]ql|mrl|lld|(?:\w+ )?(?:detection|reporting|quanti\w+) limits?)"
)
_LIMITS = rf"(?:{_SURE_LIMITS}|[dr]l|l[dq]|eql|bg|nwg|detection|[^\d]*(?:l[ií]mit|grenze|grens)\w*)"
_OTHER = r"(?:(?:analy\w+ )?methode?s?|cas|guideline|criteri\w+|threshold|(?:action|screening) \w+)"
_LABEL = re.compile(rf"(?:({_UNITS})|({_LIMITS})|{_OTHER})(?:[ :(.][^\d]*)?", re.I)

Row = list[str]


@dataclass
class Outline:
    """Rows count from 0. `heading` is the rows from which the names, units and limits come.

    `numeric` is the columns that hold a value in most rows of data, and `anchors` those of them
    that only a sample fills: its coordinates, or else the first two. `words` has what the other
    columns repeat in the first rows of data. In the columns of `analytes`, "Sum of PCBs" is no
    total.
    """

    names: Row
    header: int | None
    start: int
    numeric: list[int]
    heading: list[Row] = field(default_factory=list)
    anchors: list[int] = field(default_factory=list)
    units: dict[int, str] = field(default_factory=dict)
    limits: dict[int, str] = field(default_factory=dict)
    words: dict[int, set[str]] = field(default_factory=dict)
    analytes: list[int] = field(default_factory=list)


def find_outline(head: Sequence[Sequence[object]], width: int) -> Outline:
    """Return the outline of rows that are not all empty."""
    rows = [[*map(text_of, row), *[""] * (width - len(row))] for row in head]
    kinds = np.array([[form_of(cell).kind for cell in row] for row in rows])
    valued = kinds >= Kind.FLAG
    # Titles and notes can hold a number or a date too, but fewer than the data do.
    per_row = (kinds > Kind.FLAG).sum(axis=1)
    rich = np.flatnonzero(2 * per_row > per_row.max())
    if not rich.size:
        first = int(kinds.any(axis=1).argmax())
        return Outline(rows[first], first, first + 1, [], [rows[first]])
    counts = valued[rich].sum(axis=0)
    numeric = np.flatnonzero(2 * counts >= counts.max()).tolist()
    header = _find_header(rows[: rich[len(rich) // 2]], kinds, numeric)
    if header is None:
        return Outline([""] * width, None, int(rich[0]), numeric, anchors=numeric[:2])
    _reject_table_above(rows[:header], per_row, rows[header])
    columns = {rows[header][index]: index for index in numeric}
    pairs = named_pairs(columns)
    anchors = [columns[str(name)] for name in pairs[0]] if pairs else numeric[:2]
    start = header + 1
    # In a long file, an analyte that was never detected is in no row with a number.
    full = [row for row in rows[start:] if sum(map(bool, row)) > 2]
    seen = {i: Counter(row[i] for row in full) for i in range(width) if i not in numeric}
    words = {i: {word for word, n in seen[i].items() if word and n > 1} for i in seen}
    while start < len(rows) and _is_heading(rows[start], kinds[start], numeric, anchors):
        if is_like_data(rows[start], words) and not is_labelled(rows[start], anchors):
            break
        start += 1
    below = [row for row in rows[header + 1 : start] if any(row)]
    above = [""] * width
    if header and len(head[header - 1]) <= len(head[header]) and _can_name(rows[header - 1]):
        above = rows[header - 1]
    outline = Outline(rows[header], header, start, numeric, [above, rows[header], *below], anchors)
    outline.words = words
    if below and _completes(below[0], rows[header], valued[start:].sum(axis=0)):
        above, outline.names = outline.names, below.pop(0)
    _name_columns(outline, above)
    _read_units_and_limits(outline, below, above)
    return outline


def is_labelled(row: Row, anchors: Sequence[int] = ()) -> bool:
    """Tell whether a row says that it holds units, limits, methods or the like."""
    if not (label := _label(row)):
        return False
    # "Unit A" and "City limit" can be sites too, and then have numbers where limits have none.
    return not is_placed(row, anchors) or bool(re.match(rf"{_SURE_LIMITS}(?!\w)", label[0], re.I))


def is_placed(row: Row, anchors: Sequence[int]) -> bool:
    """Tell whether a row has values where only a sample has them."""
    return bool(anchors) and all(form_of(row[i]).kind >= Kind.FLAG for i in anchors)


def is_like_data(row: Row, words: dict[int, set[str]]) -> bool:
    """Tell a long file's row that has no result from a note: it shares a sample or an analyte."""
    shared = [row[index] for index in words if row[index] in words[index]]
    named = any(form_of(cell).kind == Kind.WORD and not _unit(cell) for cell in shared)
    strays = (form_of(cell).kind == Kind.WORD for i, cell in enumerate(row) if i not in words)
    return len(shared) > 1 and named and not any(strays)


def _label(row: Row) -> re.Match[str] | None:
    return _LABEL.fullmatch(next(filter(None, row), ""))


def _words(row: Row) -> list[int]:
    """Return the columns in which a row has something that could be a name."""
    return [i for i, cell in enumerate(row) if form_of(cell).kind == Kind.WORD and not _unit(cell)]


def _unit(cell: str) -> bool:
    return is_unit(cell.strip("()[] "))


def _find_header(rows: list[Row], kinds: np.ndarray, numeric: list[int]) -> int | None:
    """Return the row with the most different names, among those with names over the numbers."""
    scores = {}
    for index, row in enumerate(rows):
        words = _words(row)
        over = len(set(words) & set(numeric))
        if not over:
            continue
        # Years and depths can be names, so a row of mostly numbers only has to come first.
        numbers = (kinds[: index + 1, numeric] > Kind.FLAG).sum(axis=1)
        if numbers[-1] >= over and (numbers[:-1] > len(numeric) / 2).any():
            continue
        named = bool(named_pairs(row[i] for i in words))
        if named or over >= min(2, len(numeric)) or 2 * over >= len(numeric):
            count = len({row[i] for i in words})
            scores[index] = (named, not is_labelled(row) or named, over > numbers[-1], count, index)
    if not scores:
        return None
    return rows.index(rows[max(scores, key=scores.__getitem__)])


def _reject_table_above(rows: list[Row], per_row: np.ndarray, header: Row) -> None:
    """Refuse three rows of data above the header, or one that is under much the same names."""
    run, headed, names = 0, False, set(header) - {""}
    for index, row in enumerate(rows):
        is_data = per_row[index] > 1 and not is_labelled(row)
        run = run + 1 if is_data and per_row[index] > 2 else 0
        headed |= len(names & set(row)) > max(1, len(names) / 2)
        if run == 3 or (headed and is_data):
            raise ValueError(
                f"The file seems to hold more than one table: line {len(rows) + 1} is a header, "
                f"and there are data above it, as in line {index + 1}. Give each table a file or "
                "a sheet of its own."
            )


def _is_heading(row: Row, kinds: np.ndarray, numeric: list[int], anchors: list[int]) -> bool:
    """Tell whether a row under the header describes the columns, and is no sample."""
    first = next(filter(None, row), "")
    values = (kinds[numeric] >= Kind.FLAG).sum()
    if is_labelled(row, anchors) or sum(_unit(row[i]) for i in numeric) > values:
        return True
    if _gives_widths(row):
        return True
    if not values:
        # A sample without results has a code, and nothing to say over the numbers.
        coded = bool(row[0]) and 0 not in numeric and any(map(str.isdigit, first))
        return not coded and ((kinds[numeric] == Kind.WORD).any() or kinds[0] != Kind.WORD)
    # Limits with no label leave the sample's code and place empty.
    return all(kinds[i] in (Kind.BLANK, Kind.NO_RESULT) for i in [0, *anchors]) and len(numeric) > 2


def _gives_widths(row: Row) -> bool:
    """Tell whether a row has each column's width and type, as in the files of the USGS."""
    return any(row) and all(re.fullmatch(r"(?:\d+[sdn])?", cell) for cell in row)


def _can_name(row: Row) -> bool:
    """Tell whether a row above the header is part of it, and no title."""
    filled = [cell for cell in row if cell]
    return len(filled) > (row[0] != "") and not any(cell.endswith(":") for cell in filled)


def _completes(row: Row, header: Row, used: np.ndarray) -> bool:
    """Tell whether a row names columns that the header leaves to a title across several."""
    return not is_labelled(row) and any(
        used[i] and not header[i] and any(header[:i]) and not DIGITS.match(row[i])
        for i in _words(row)
    )


def _name_columns(outline: Outline, above: Row) -> None:
    """Take from the row above what the header lacks: names, and what tells equal names apart."""
    names, repeats, group = [], Counter(outline.names), ""
    for index, (upper, name) in enumerate(zip(above, outline.names, strict=True)):
        group = upper or group
        if upper and _unit(name):
            outline.units[index] = name.strip("()[] ")
        if upper and (not name or _unit(name)) and not _unit(upper):
            name = upper
        elif name and group and repeats[name] > 1:
            name = f"{group} {name}"
        names.append(" ".join(name.split()))
    # numpy writes its header as a comment.
    names[0] = re.sub(r"^# ?(?=\w)", "", names[0])
    outline.names = names


def _read_units_and_limits(outline: Outline, below: list[Row], above: Row) -> None:
    for index, name in enumerate(outline.names):
        if unit := unit_in(name):
            outline.units[index] = unit
    candidates = [above] if sum(map(_unit, above)) > len(_words(above)) else []
    for row in below:
        label = _label(row)
        numbered = sum(bool(DIGITS.match(cell.lstrip("<≤ "))) for cell in row)
        if _gives_widths(row):
            continue
        if label[2] if label else numbered > len(_said(row)) / 2:
            outline.limits = outline.limits or _said(row)
        elif label is None or label[1]:
            candidates.append(row)
    if candidates:
        said = _said(max(candidates, key=lambda row: sum(map(_unit, row))))
        outline.units |= {i: re.sub(r"^[(\[]([^()]*)[)\]]$", r"\1", said[i]) for i in said}


def unit_in(name: str) -> str:
    """Return the unit in a name such as "Depth (m)" or "As_total_mg/L", or ""."""
    if bracketed := re.search(r".[(\[]([^()\[\]]+)[)\]]$", name):
        return bracketed[1] if _unit(bracketed[1]) else ""
    ending = re.search(r"[ _,]([^ _,]+/\S+|pp[mbt]|%)$", name)
    return ending[1] if ending and _unit(ending[1]) else ""


def _said(row: Row) -> dict[int, str]:
    """Return the cells of a row of units or limits, without its label and its dashes."""
    return {
        index: cell
        for index, cell in enumerate(row)
        if form_of(cell.strip("()[]")).kind not in (Kind.BLANK, Kind.NO_RESULT)
        and not _LABEL.fullmatch(cell)
    }
