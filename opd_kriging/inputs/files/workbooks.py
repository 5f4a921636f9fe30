"""Take the cells from one sheet of a workbook."""

import html
import io
import re
import zipfile
from numbers import Integral
from typing import Any

import numpy as np

from ..messages import listing
from .cells import Kind, form_of, text_of
from .outline import HEAD_ROWS, Outline, find_outline

_SIGNATURES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
# Number formats that show more than the number: 0.5 as <0.5 or 0.5 U, and 7 as 007.
_TELLING_FORMAT = re.compile(
    r'(?:["\\]?(?P<before>[<>≤≥])[" \\]*)?(?P<digits>[0#][0#,.]*|General)'
    r'(?:[" \\]+(?P<after>UJ|[UJRE])"?)?'
)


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
        self._merged = sheets[self.name].merged_cell_ranges or []
        self._table = _cells(sheets[self.name])
        if _has_telling_formats(data):
            self._show_as_formatted(data)
        self.head = self._table[:HEAD_ROWS].tolist()

    def body(self, outline: Outline) -> list[np.ndarray]:
        """Return the columns under the heading. A cell merged over several rows is in each."""
        for (top, left), (bottom, _) in self._merged:
            if outline.start <= top < len(self._table) and left < self._table.shape[1]:
                self._table[top : bottom + 1, left] = self._table[top, left]
        return list(self._table[outline.start :].T)

    def _show_as_formatted(self, data: bytes) -> None:
        import openpyxl

        book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
        book[self.name].reset_dimensions()
        for row in book[self.name].iter_rows():
            for cell in row:
                if cell.data_type == "n" and cell.value is not None:
                    shown = _formatted(cell.value, cell.number_format)
                    if shown is not None:
                        self._table[cell.row - 1, cell.column - 1] = shown
        book.close()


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


def _has_telling_formats(data: bytes) -> bool:
    """Tell whether an xlsx has a format that needs openpyxl, which is slow, to be seen."""
    if not zipfile.is_zipfile(io.BytesIO(data)):
        return False
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        styles = archive.read("xl/styles.xml") if "xl/styles.xml" in archive.namelist() else b""
    codes = re.findall(r'formatCode="([^"]*)"', styles.decode(errors="replace"))
    return any(_formatted(sign, html.unescape(code)) for code in codes for sign in (1, -1))


def _formatted(number: float, code: str) -> str | None:
    """Return a number with the limit sign, flag or zeros that its format adds, if it adds any."""
    sections = re.sub(r"_.|\[[A-Za-z]+\]", "", code).split(";")  # Without padding and colours.
    if number < 0 and len(sections) > 1:
        number, sections = -number, sections[1:]
    if not (parts := _TELLING_FORMAT.fullmatch(sections[0].rstrip("\\ "))):
        return None
    text = text_of(number)
    if parts["before"] or parts["after"]:
        # A fourth decimal keeps 1.022 from being taken for a number with a thousands mark.
        text += "0" * bool(re.search(r"\.\d{3}$", text))
        return f"{parts['before'] or ''}{text} {parts['after'] or ''}".strip()
    padded = re.fullmatch("00+", parts["digits"]) and text.isdigit()
    return text.zfill(len(parts["digits"])) if padded else None
