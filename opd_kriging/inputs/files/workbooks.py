"""Take the cells from one sheet of a workbook."""

import io
import re
from numbers import Integral
from typing import Any

import numpy as np

from ...alerts import WarningKind, warn
from ..messages import listing
from .appearance import Place, appearance_of, in_percent
from .cells import Kind, form_of, text_of
from .outline import HEAD_ROWS, Outline, find_outline

_SIGNATURES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


def is_workbook(data: bytes) -> bool:
    """Tell a workbook by its first bytes, as a file's name may be wrong or unknown."""
    return data.startswith(_SIGNATURES)


class Sheet:
    """The sheet that was asked for, or else the only one with data. Cells are floats or text."""

    separator = None

    def __init__(self, data: bytes, wanted: str | int | None) -> None:
        import python_calamine as calamine

        try:
            book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(data))
            sheets = {name: book.get_sheet_by_name(name) for name in _named(book, wanted)}
        except calamine.CalamineError as error:
            raise ValueError(
                f"The file begins like a workbook, but cannot be opened as one ({error}). Unpack "
                "it if it is an archive, remove any password, or save it again as xlsx or CSV."
            ) from None
        self.name = _only_one_with_data(sheets) if len(sheets) > 1 else next(iter(sheets))
        self._table = table = _cells(sheets[self.name])
        self._seen = seen = appearance_of(data, self.name)
        # calamine knows the merged cells of an xls, but not those of an ods.
        seen.merged += [(top, end[0]) for top, end in sheets[self.name].merged_cell_ranges or []]
        for place, text in (seen.shown | dict.fromkeys(seen.formulas, np.nan)).items():
            if self._has(place):
                table[place] = text
        self.head = table[:HEAD_ROWS].tolist()

    def body(self, outline: Outline) -> list[np.ndarray]:
        """Return the columns under the heading. A cell merged over several rows is in each."""
        self._show_percent(outline)
        for (top, left), bottom in self._seen.merged:
            if outline.start <= top and self._has((top, left)):
                self._table[top : bottom + 1, left] = self._table[top, left]
        return list(self._table[outline.start :].T)

    def unknown_cells(self) -> list[Place]:
        """Return the cells that are read as empty, but hold an error or a formula."""
        return list(filter(self._has, self._seen.formulas + self._seen.errors))

    def check(self, lines: np.ndarray) -> None:
        """Warn of what a reader of these lines of samples would not expect."""
        rows, seen = set((lines - 1).tolist()), self._seen
        if hidden := [row + 1 for row in seen.hidden if row in rows]:
            warn(
                f"The sheet has hidden rows, as a filter leaves them: {listing(hidden, 5)}. They "
                "are read with the others. If they are not wanted, delete them in the sheet.",
                WarningKind.FILE,
            )
        # A row of nothing but formulas has been skipped as empty.
        lost = [
            place
            for place in seen.formulas
            if place[0] in rows or not any(map(text_of, self._table[place[0] :][:1].flat))
        ]
        if lost:
            warn(
                f"The sheet has formulas with no stored value, as a program writes them, and they "
                f"are read as empty: {_addresses(lost)}. Open the workbook in a spreadsheet, "
                "recalculate it and save it.",
                WarningKind.FILE,
            )
        if marked := [place for place in seen.footnoted if place[0] in rows]:
            warn(
                f"A superscript is taken for a footnote mark and left out in {_addresses(marked)}, "
                f"which gives {self._table[marked[0]]!r} for the first. Check what the notes say.",
                WarningKind.FILE,
            )

    def _has(self, place: Place) -> bool:
        return place[0] < self._table.shape[0] and place[1] < self._table.shape[1]

    def _show_percent(self, outline: Outline) -> None:
        """Give cells formatted as percent as they show, unless all their column is fractions."""
        columns: dict[int, list[int]] = {}
        for row, column in self._seen.percent:
            if row >= outline.start and self._has((row, column)):
                columns.setdefault(column, []).append(row)
        for column, rows in columns.items():
            cells, name = self._table[:, column], outline.names[column]
            is_said = re.search("%|per ?cent|pct", name + outline.units.get(column, ""), re.I)
            others = np.delete(cells, [*range(outline.start), *rows])
            is_mixed = any(form_of(text_of(cell)).kind == Kind.NUMBER for cell in others)
            numbers = [row for row in rows if isinstance(cells[row], float)]
            if is_said or is_mixed or any(isinstance(cell, str) for cell in cells[rows]):
                cells[numbers] = list(map(in_percent, cells[numbers]))
                outline.units |= {} if is_mixed or column in outline.units else {column: "%"}
            if is_mixed and not is_said:
                warn(
                    f"Only some cells of {name!r} are formatted as percent: "
                    f"{_addresses([(row, column) for row in rows])}. All are read as they show, so "
                    "2.5% is 2.5. Check that the others are in percent too.",
                    WarningKind.FILE,
                )


def _addresses(places: list[Place]) -> str:
    from openpyxl.utils.cell import get_column_letter

    return listing((f"{get_column_letter(column + 1)}{row + 1}" for row, column in places), 5)


def _named(book: Any, wanted: str | int | None) -> list[str]:
    names = book.sheet_names
    if wanted is None:
        sheets = [sheet for sheet in book.sheets_metadata if str(sheet.typ).endswith("WorkSheet")]
        visible = [sheet for sheet in sheets if str(sheet.visible).endswith(".Visible")]
        return [sheet.name for sheet in visible or sheets]
    if isinstance(wanted, Integral) and not isinstance(wanted, bool):
        found = [names[wanted]] if -len(names) <= wanted < len(names) else []
    else:
        found = [name for name in names if name == wanted]
        found = found or [name for name in names if name.strip() == wanted]
    if not found:
        raise ValueError(
            f"sheet={wanted!r} is not in the workbook. Give one of "
            f"{listing(map(repr, names), 30)}, or its position counted from 0."
        )
    return found


def _only_one_with_data(sheets: dict[str, Any]) -> str:
    ranks = {name: _rank(_cells(sheet, HEAD_ROWS)) for name, sheet in sheets.items()}
    best = [name for name in ranks if ranks[name] == max(ranks.values())]
    if len(best) > 1 and ranks[best[0]]:
        raise ValueError(
            f"The workbook has several sheets of data: {listing(map(repr, best), 30)}. Choose "
            f"one, as in sheet={best[0]!r}."
        )
    return best[0]


def _rank(head: np.ndarray) -> int:
    """Return 0 for an empty sheet, 1 for notes, and 2 for a table of numbers."""
    if not any(map(text_of, head.flat)):
        return 0
    try:
        outline = find_outline(head.tolist(), head.shape[1])
    except ValueError:
        return 2
    numbers = [
        sum(form_of(text_of(cell)).kind > Kind.DATE for cell in row)
        for row in head[outline.start :]
    ]
    return 2 if max(numbers, default=0) > 1 or sum(numbers) >= 5 else 1


def _cells(sheet: Any, most: int | None = None) -> np.ndarray:
    rows = sheet.to_python(skip_empty_area=False, nrows=most) if sheet.height else []
    cells = [[cell if type(cell) is float else _plain(cell) for cell in row] for row in rows]
    return np.array(cells or [[np.nan]], dtype=object)


def _plain(cell: Any) -> float | str:
    """Return a cell as a float or as text, in which a date has its ISO form."""
    return float(cell) if type(cell) is int else str(cell).replace("\0", "") or np.nan
