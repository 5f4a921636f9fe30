"""`read_survey`: from a file's bytes, through its outline and its rows, to typed columns."""

import gzip
import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import IO, Any

import numpy as np
import pandas as pd

from ...alerts import WarningKind, warn
from .body import check_side_by_side, ends_with_sums, sample_rows
from .cells import Cells, Kind, holds_text, text_of
from .columns import Column, Marks
from .companions import warn_of_companions
from .decoding import as_utf8
from .delimited import TextFile
from .outline import Outline, find_outline
from .pivot import pivoted
from .results import EMPTY_WORDS
from .roles import analyte_columns
from .table import type_columns
from .workbooks import Sheet, is_workbook

_USUAL_BLANKS = {"NA", "N/A", "n/a", "NaN", "nan", "NULL", "#N/A"}
_OTHER_FORMATS = re.compile(rb"%PDF|PAR1|ARROW1|SQLite format|\x89PNG|\x89HDF|CDF[\1\2]|II\*\0")


def read_survey(
    source: str | os.PathLike[str] | IO[Any],
    *,
    sheet: str | int | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    pivot: bool | Mapping[str, Any] = False,
) -> pd.DataFrame:
    r"""Read a CSV, TSV or Excel file as a laboratory or a spreadsheet saved it.

    The separator, the header and the way numbers are written are found from the file. Titles,
    rows of units and limits, empty rows, totals and notes are left out of the table. What could be
    read in two ways is an error that names the argument to give.

    Parameters
    ----------
    source : path or open file
        Delimited text, or a workbook (xlsx, xlsm, xlsb, xls or ods).
    sheet : str or int, optional
        The name of a sheet, or its position from 0. Needed if several sheets hold data.
    decimal : {".", ","}, optional
        The decimal mark of numbers such as ``1,022``. Needed if the file does not show it.
    encoding : str, optional
        The encoding of a text file, such as ``"cp1250"``, if the one found is wrong.
    pivot : bool or mapping, default False
        Turn a long file, which has a row for each sample and analyte, into a column for each
        analyte. Qualifiers and limits become non-detects, units are converted, and blanks, spikes
        and rejected results are left out. Columns are found by their usual names. Where that
        fails, give a mapping from roles to columns, such as ``{"result": "Conc"}``. The main roles
        are analyte, result, unit, qualifier, detect_flag, reporting_limit, sample_type and sample.

    Returns
    -------
    DataFrame
        One row for each sample. A column of results holds floats, beside text such as ``"<0.5"``
        or ``"450 J"`` that `fit` reads. Codes such as ``007`` stay text, and so do dates whose
        order of day and month is unclear. ``attrs`` has the ``units`` and ``limits`` of the
        columns, the ``header_line`` and the ``skipped_lines`` counted from 1, the ``missing``
        words that were read as empty cells, and the ``sheet``, ``separator``, ``decimal`` and
        ``encoding`` that were used. With `pivot` it also has the columns that are ``analytes``, the
        ``roles`` of the file's columns, and the counts of the results that were ``left_out``.

    Examples
    --------
    >>> import io
    >>> lines = ["Topsoil, 2024", "sample;x;y;Cd", ";m;m;mg/kg", "007;10;20;1,5", "008;30;40;<0,4"]
    >>> survey = read_survey(io.StringIO("\n".join(lines)))
    >>> survey
      sample   x   y    Cd
    0    007  10  20   1.5
    1    008  30  40  <0.4
    >>> survey.attrs["units"], survey.attrs["skipped_lines"]
    ({'x': 'm', 'y': 'm', 'Cd': 'mg/kg'}, [1, 3])

    A long file:

    >>> lines = [
    ...     "Well,Analyte,Result,Unit,Qualifier",
    ...     "W1,Arsenic,12,ug/L,",
    ...     "W1,Iron,0.05,mg/L,U",
    ...     "W2,Arsenic,8.5,ug/L,J",
    ...     "W2,Iron,340,ug/L,",
    ... ]
    >>> survey = read_survey(io.StringIO("\n".join(lines)), pivot=True)
    >>> survey
      Well  Arsenic   Iron
    0   W1     12.0  <0.05
    1   W2      8.5   0.34
    >>> survey.attrs["units"]
    {'Arsenic': 'ug/L', 'Iron': 'mg/L'}
    """
    if decimal not in (None, ".", ","):
        raise ValueError(f"decimal must be '.', ',' or None; got {decimal!r}.")
    if not isinstance(pivot, bool | np.bool_ | Mapping):
        raise ValueError(
            f"pivot must be True, False or a mapping such as {{'result': 'Conc'}}; got {pivot!r}."
        )
    roles = pivot if isinstance(pivot, Mapping) else {} if pivot else None
    file, encoding = _open(source, sheet, encoding)
    if not any(text_of(cell) for row in file.head for cell in row):
        raise ValueError(f"The {'sheet' if isinstance(file, Sheet) else 'file'} is empty.")
    outline = find_outline(file.head, max(map(len, file.head)))
    outline.analytes = [] if roles is None else analyte_columns(outline.names, roles)
    previews: dict[str, Column] = {}
    if isinstance(file, Sheet):
        cells, lengths = file.body(outline), None
    else:
        decimal = decimal or file.decimal
        cells, lengths, previews = _split(file, outline, decimal, roles is not None)
    names = _distinct_names(outline, len(cells))
    kept = sample_rows(cells, outline)
    lines = outline.start + 1 + np.flatnonzero(kept)
    if not kept.any():
        raise ValueError(f"The file has no rows of data under the names {names[:5]}.")
    cells = cells if kept.all() else [column[kept] for column in cells]
    if isinstance(file, Sheet):
        file.check(lines)
    elif lengths is not None:
        file.check(cells, lengths[kept], lines, outline.header)

    named = dict(zip(names, cells, strict=True))
    typed = type_columns(named, lines, previews, decimal, file.separator)
    unnamed = [name for name in names if name.startswith("Unnamed: ")]
    frame = pd.DataFrame(typed.columns, copy=False)
    check_side_by_side(frame, outline)
    frame = frame.drop(columns=[name for name in unnamed if frame[name].isna().all()])
    if ends_with_sums(frame):
        frame = frame.iloc[:-1].copy()
        kept[lines[-1] - outline.start - 1] = False
        lines, named = lines[:-1], {name: column[:-1] for name, column in named.items()}
    units = {names[i]: unit for i, unit in sorted(outline.units.items()) if names[i] in frame}
    limits = {names[i]: limit for i, limit in outline.limits.items() if names[i] in frame}
    attrs: dict[str, Any] = {"units": units, "limits": limits}
    if roles is None:
        warn_of_companions(frame)
    else:
        # A result that is an error or a formula is not known, whereas an empty one is a non-detect.
        for row, index in file.unknown_cells() if isinstance(file, Sheet) else []:
            if (at := np.searchsorted(lines, row + 1)) < len(lines) and lines[at] == row + 1:
                named[names[index]][at] = "#N/A"
        frame, attrs = pivoted(frame, roles, lines, named, units)
    if outline.header is None and roles is None:
        frame.columns = pd.RangeIndex(frame.shape[1])
        warn(
            f"The file has no header above its first data, in line {lines[0]}, so the columns are "
            "numbered from 0. Name them with set_axis([...], axis=1).",
            WarningKind.FILE,
        )
    header_line = None if outline.header is None else outline.header + 1
    skipped = [*range(1, outline.start + 1), *(outline.start + 1 + np.flatnonzero(~kept)).tolist()]
    # pandas 2 keeps the columns that it has handed out, and those would lack the attrs.
    frame = frame.copy(deep=False)
    frame.attrs = attrs | {
        "header_line": header_line,
        "skipped_lines": [line for line in skipped if line != header_line],
        "missing": sorted(typed.missing),
        "sheet": getattr(file, "name", None),
        "separator": file.separator,
        "decimal": typed.decimal,
        "encoding": encoding,
    }
    return frame


def _open(
    source: Any, sheet: str | int | None, encoding: str | None
) -> tuple[Sheet | TextFile, str | None]:
    """Return the file, and its encoding if it is text that had to be decoded."""
    data = _contents(source)
    if isinstance(data, str):
        data, encoding = data.encode(errors="replace"), None
    else:
        data = gzip.decompress(data) if data.startswith(b"\x1f\x8b") else data
        if is_workbook(data):
            return Sheet(data, sheet), None
        if _OTHER_FORMATS.match(data):
            raise ValueError(
                f"The file is neither delimited text nor a workbook: it begins with {data[:8]!r}. "
                "Read it with the library for its format, or save it as xlsx or CSV."
            )
        data, encoding = as_utf8(data, encoding)
    if re.match(rb"\W*<(?:\?xml|!doctype|html|table|meta|head)\b", data[:200], re.I):
        raise ValueError(
            "The file is HTML or XML, which some programs export under the name of a workbook. "
            "Open it in a spreadsheet, and save it as xlsx or CSV."
        )
    if re.match(rb'\W*(?:"GROUP" *,.*\s+"HEADING" *,|"\*\*[A-Z]{4}"\W+"\*)', data[:500]):
        raise ValueError(
            "The file is in the AGS format, which keeps the places and the results in separate "
            "groups. Load those with a library such as python-ags4, keep their DATA rows, merge "
            "the results (ERES or GCHM) with LOCA on LOCA_ID, and save that as CSV. "
            "read_survey(..., pivot=True) knows its headings."
        )
    if sheet not in (None, 0):
        raise ValueError(f"sheet={sheet!r} was given, but the file is text. Leave sheet out.")
    return TextFile(data), encoding


def _contents(source: Any) -> bytes | str:
    if isinstance(source, str | os.PathLike):
        return Path(source).expanduser().read_bytes()
    if not hasattr(source, "read"):
        raise TypeError(f"source must be a path or an open file; got {type(source).__name__}.")
    try:
        return source.read()
    except UnicodeDecodeError as error:
        raise ValueError(
            f"The file was opened as {error.encoding} text, which it is not. Pass its path, or "
            "open it with mode='rb', so that its encoding can be found."
        ) from None


def _split(
    file: TextFile, outline: Outline, decimal: str | None, keep_words: bool
) -> tuple[list[Cells], np.ndarray, dict[str, Column]]:
    """Return a text file's columns and rows' lengths, and if it is long each column's start.

    In a long file, pandas parses the columns whose first rows leave no doubt about them. It
    would lose the difference between "NA" and an empty cell, unless told to `keep_words`.
    """
    cells, lengths = file.body(outline, whole=False)
    if not file.is_long:
        return cells, lengths, {}
    kept, names = sample_rows(cells, outline, quiet=True), _distinct_names(outline, len(cells))
    lines = outline.start + 1 + np.flatnonzero(kept)
    columns = [Column(name, cell[kept], lines) for name, cell in zip(names, cells, strict=True)]
    marks = Marks(columns, decimal, file.separator)
    mark = marks.of_file() or "."

    def may_be_misread(column: Column) -> bool:
        return marks.of_column(column, mark) != mark and mark.encode() in file.data

    plain = {
        index: EMPTY_WORDS if keep_words else _USUAL_BLANKS | column.words_for_no_result()
        for index, column in enumerate(columns)
        if column.is_numeric
        and all(form.kind in (Kind.BLANK, Kind.NO_RESULT, Kind.NUMBER) for form in column.forms)
    }
    cells, lengths = file.parse(outline, mark, plain, texts=[])
    # Whole numbers need no mark. Other numbers must have been read with one that is sure.
    doubtful = [
        index
        for index, column in enumerate(columns)
        if not holds_text(cells[index])
        and (index not in plain or (cells[index].dtype.kind == "f" and may_be_misread(column)))
        and pd.notna(cells[index]).any()
    ]
    if doubtful:
        cells, lengths = file.parse(outline, mark, plain, texts=doubtful)
    return cells, lengths, dict(zip(names, columns, strict=True))


def _distinct_names(outline: Outline, count: int) -> list[str]:
    """Return a name for each column, numbering empty and repeated ones as pandas does."""
    names: dict[str, None] = {}
    given = set(outline.names)
    for index in range(count):
        name = stem = "".join(outline.names[index : index + 1]) or f"Unnamed: {index}"
        copies = 0
        while name in names or (copies and name in given):
            copies += 1
            name = f"{stem}.{copies}"
        names[name] = None
    return list(names)
