"""Split a text file into cells."""

import csv
import functools
import io
import itertools
import re
import warnings
from collections import Counter
from collections.abc import Collection, Iterator

import numpy as np
import pandas as pd

from ...alerts import WarningKind, warn
from ..notation import is_unit
from ..numbers import to_float
from .cells import Cells, Kind, form_of, holds_text, text_of
from .outline import HEAD_ROWS, Outline

# In order of preference. A comma comes late, as the others come with decimal commas.
_SEPARATORS = "\t;|, "
_DECLARED = re.compile(rb'"?sep=(\\t|[^"\n])"?[,;\t ]*\n', re.I)
# Stands in for the first zero of a code, which pandas would read as a number.
_ZERO = "\x01"
_PIECE = 2**17


class TextFile:
    """A delimited file. `head` is its first rows, in which a `sep=` line is an empty one.

    `decimal` is the decimal mark, if the format fixes it.
    """

    def __init__(self, data: bytes) -> None:
        data = data.removeprefix("\ufeff".encode()).rstrip(b"\x1a").replace(b"\0", b"")
        for ending in (b"\r\n", b"\r\n", b"\r"):  # Two conversions leave \r\r\n.
            data = data.replace(ending, b"\n") if b"\r" in data else data
        if declared := _DECLARED.match(data):
            data = data[declared.end() - 1 :]
        self.data, self.decimal = data, None
        if declared:
            self.separator = declared[1].decode().replace("\\t", "\t")
        elif gslib := _from_gslib(data):
            self.data, self.separator, self.decimal = gslib, " ", "."
            data = gslib
        else:
            self.separator = self._sniff()
        self.head, self._offsets = self._records(self.separator, HEAD_ROWS)
        if data.startswith(b'"') and max(map(len, self.head)) == 1 and self._is_wrapped():
            # A spreadsheet that expected another separator saves each whole line as one cell.
            rows = self._records(self.separator)[0]
            self.data = data = "\n".join(map("".join, rows)).encode()
            self.separator = self._sniff()
            self.head, self._offsets = self._records(self.separator, HEAD_ROWS)
        self.is_long = self._offsets[-1] < len(data)

    def body(self, outline: Outline, whole: bool) -> tuple[list[Cells], np.ndarray]:
        """Return the columns of text under the heading, and the number of cells in each row."""
        rows = self._records(self.separator)[0] if whole and self.is_long else self.head
        rows = rows[outline.start :]
        lengths = np.array(list(map(len, rows)), dtype=int)
        table = np.full((len(rows), max(len(outline.names), lengths.max(initial=0))), "", object)
        for index, row in enumerate(rows):
            table[index, : len(row)] = row
        table[table == ""] = np.nan
        return list(table.T), lengths

    def parse(
        self, outline: Outline, decimal: str, plain: dict[int, set[str]], texts: Collection[int]
    ) -> tuple[list[Cells], np.ndarray]:
        """Do as `body`, quickly, but with numbers for any column but `texts` that has only those.

        `plain` has the words that stand for an empty cell in some columns.
        """
        data, width = self.data[self._offsets[outline.start] :], len(outline.names)
        hidden = _hide_leading_zeros(data, self.separator)
        read = functools.partial(
            pd.read_csv,
            sep=r"\s+" if self.separator == " " else self.separator,
            names=range(width),
            dtype=dict.fromkeys(texts, object) or None,
            na_values={index: ["", *plain.get(index, ())] for index in range(width)},
            keep_default_na=False,
            decimal=decimal,
            # This is slow, and text is stripped later, so only quotes cannot do without it.
            skipinitialspace=b'"' in data or f"{self.separator} ".encode() in data[:_PIECE],
            skip_blank_lines=False,
        )
        try:
            with warnings.catch_warnings(action="ignore", category=pd.errors.DtypeWarning):
                frame = read(io.BytesIO(hidden))
            # pandas is quicker in pieces, but can then find numbers in one and text in the next.
            if any(pd.api.types.infer_dtype(frame[key]).startswith("mixed") for key in frame):
                frame = read(io.BytesIO(hidden), low_memory=False)
        except pd.errors.ParserError:
            return self.body(outline, whole=True)
        columns = []
        for _, cells in frame.items():
            if pd.api.types.infer_dtype(cells) == "boolean":
                cells = cells.map({True: "True", False: "False"})
            elif holds_text(cells) and pd.api.types.infer_dtype(cells) != "string":
                return self.body(outline, whole=True)
            elif holds_text(cells) and hidden is not data:
                cells = cells.str.replace(_ZERO, "0", regex=False)
            columns.append(cells.to_numpy() if isinstance(cells.dtype, np.dtype) else cells.array)
        return columns, self._lengths(data, columns)

    def check(
        self, columns: list[Cells], lengths: np.ndarray, lines: np.ndarray, header: int | None
    ) -> None:
        """Refuse rows whose cells have slipped from their columns, and warn of doubtful ones."""
        if not len(lines):
            return
        usual = int(np.bincount(lengths).argmax())
        width = usual if header is None else len(self.head[header])
        if b'"' in self.data:
            self._reject_open_quote(columns, lines, width)
        slipped = np.zeros(len(lines), dtype=bool)
        for cells in columns[width:]:
            filled = pd.notna(cells)
            slipped[filled] |= np.array([bool(text_of(cell)) for cell in cells[filled]], bool)
        if self.separator == " ":
            slipped |= lengths != width
        if slipped.any():
            raise ValueError(
                f"Line {lines[slipped][0]} has {lengths[slipped][0]} cells where the header has "
                f"{width}, so they cannot be matched to their columns. Put quotes around any cell "
                f"that holds the separator {self.separator!r}, or give every column a name."
            )
        if (odd := (lengths != width) & (lengths != usual)).any():
            warn(
                f"Line {lines[odd][0]} has {lengths[odd][0]} cells where the header has {width}, "
                f"and {odd.sum()} lines in all differ so. Their cells are taken in order from the "
                "left. Check that none is in the wrong column, and that the file is whole.",
                WarningKind.FILE,
            )

    def _reject_open_quote(self, columns: list[Cells], lines: np.ndarray, width: int) -> None:
        """Refuse a cell that has swallowed the rows up to the next quote."""
        for cells in filter(holds_text, columns):
            broken = pd.Series(cells, copy=False).dropna().astype(str)
            for row, cell in broken[broken.str.contains("\n", regex=False)].items():
                if cell.count(self.separator) >= max(width - 1, 2):
                    raise ValueError(
                        f"A quote that opens in line {lines[row]} is not closed in it, so the cell "
                        f"{cell[:40]!r}… takes in the rows that follow. Close or remove the quote."
                    )

    def _is_wrapped(self) -> bool:
        return all(re.search("[,;\t]", row[0]) for row in self.head if row)

    def _lengths(self, data: bytes, columns: list[Cells]) -> np.ndarray:
        """Return the number of cells in each row, as far as counting separators can tell."""
        count, width, separator = len(columns[0]), len(columns), self.separator.encode()
        lengths = np.full(count, width)
        doubtful = np.flatnonzero(pd.isna(columns[-1]))
        spaced = self.separator == " "
        if doubtful.size and (spaced or data.count(separator) != count * (width - 1)):
            lines = data.removesuffix(b"\n").split(b"\n")
            if len(lines) == count:
                lengths[doubtful] = [
                    len(lines[row].split(None if spaced else separator))
                    for row in doubtful.tolist()
                ]
        return np.minimum(lengths, width)

    def _records(
        self, separator: str, most: int | None = None
    ) -> tuple[list[list[str]], list[int]]:
        """Return the rows, and where in the data each begins and the last ends."""
        stream = io.BytesIO(self.data)
        lines: Iterator[str] = (line.decode() for line in iter(stream.readline, b""))
        if separator == " ":
            lines = (line.replace("\t", " ").removeprefix("# ").strip() for line in lines)
        rows, offsets = [], [0]
        try:
            for row in itertools.islice(
                csv.reader(lines, delimiter=separator, skipinitialspace=True), most
            ):
                rows.append(row)
                offsets.append(stream.tell())
        except csv.Error:
            raise ValueError(
                f"A cell that begins in line {len(rows) + 1} has no end, as when a quote is not "
                "closed. Close or remove the quote."
            ) from None
        return rows, offsets

    def _sniff(self) -> str:
        """Return the separator that sets the most numbers apart, in rows as wide as a header."""
        scores: dict[str, tuple[bool, int, bool]] = {}
        for separator in _SEPARATORS:
            if separator == " " and any(score[0] for score in scores.values()):
                break
            if scores and separator.encode() not in self.data[:_PIECE]:
                continue
            try:
                rows = self._records(separator, HEAD_ROWS // 2)[0]
            except ValueError:
                continue
            kinds = [[form_of(cell.strip()).kind for cell in row] for row in rows]
            values: Counter[int] = Counter()
            for row in kinds:
                values[len(row)] += sum(kind > Kind.FLAG for kind in row)
            width, count = max(values.items(), key=lambda item: item[1], default=(0, 0))
            headed = any(
                min(width, 2) <= row.count(Kind.WORD) and len(row) >= width - 1 for row in kinds
            )
            # Without any numbers, the first row is all that there is to go by.
            first = next((len(row) for row in rows if row), 0)
            scores[separator] = (headed and count > 0, values.total(), first > 1)
        return max(scores, key=scores.__getitem__, default=",")


def _from_gslib(data: bytes) -> bytes | None:
    """Return a GSLIB or Geo-EAS file with its names in one line, or None for any other file.

    Those have a title, the number of variables, a line for each name, and then the rows,
    which keep their line numbers.
    """
    if not (start := re.match(rb"[^\n]*\n[ \t]*(\d{1,4})(?:[ \t][^\n]*)?\n", data)):
        return None
    count = int(start[1])
    *lines, body = data[start.end() :].split(b"\n", count)
    first = body[:_PIECE].lstrip().partition(b"\n")[0].replace(b",", b" ").decode(errors="replace")
    labels = [line.decode().strip().replace('"', "") for line in lines]
    if not (
        0 < count == len(labels) == len(first.split())
        and all(to_float(cell) is not None for cell in first.split())
        and all(label and to_float(label.split()[0]) is None for label in labels)
    ):
        return None
    names, units = [], []
    for label in labels:
        # Geo-EAS puts a unit after the name.
        name, _, unit = " ".join(label.split()).rpartition(" ")
        names.append(name if name and is_unit(unit) else label)
        units.append(unit if name and is_unit(unit) else "-")
    heading = [" ".join(f'"{cell}"' for cell in row) for row in (names, units)]
    # 1E31 stands for no value.
    body = re.sub(rb"(?<!\S)-?1\.?0*[eE]\+?31(?!\S)", b"NA", body.replace(b",", b" "))
    return b"\n" * count + "\n".join([*heading, ""]).encode() + body


def _hide_leading_zeros(data: bytes, separator: str) -> bytes:
    letters, found = (
        np.frombuffer(data, np.uint8),
        [np.flatnonzero([bool(re.match(rb"0\d", data))])],
    )
    is_opener = np.isin(np.arange(256), list(f'{separator}\n" '.encode()))
    # In pieces that stay in the processor's cache.
    for start in range(0, len(data), _PIECE):
        piece = letters[start : start + _PIECE + 2]
        # A line end, a tab, a space and a quote all sort before the comma.
        opens = piece[:-2] <= ord(",")
        if separator > ",":
            opens |= piece[:-2] == ord(separator)
        opens &= piece[1:-1] == ord("0")
        opens &= piece[2:] - np.uint8(ord("0")) < 10
        places = np.flatnonzero(opens)
        found.append(start + 1 + places[is_opener[piece[places]]])
    if not (places := np.concatenate(found)).size:
        return data
    changed = letters.copy()
    changed[places] = ord(_ZERO)
    return changed.tobytes()
