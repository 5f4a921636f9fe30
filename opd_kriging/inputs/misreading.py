"""Recognise what a file that was read wrongly leaves behind, so that errors name the true cause."""

import contextlib
import re
from collections.abc import Iterator

import pandas as pd

from .messages import listing
from .numbers import to_float
from .places.names import named_pairs
from .tables import as_list

_SEPARATORS = {";": "';'", "\t": r"'\t'", "|": "'|'", ",": "','", " ": r"r'\s+'"}
_ROWS_SEARCHED = 30


def reject_unsplit(frame: pd.DataFrame) -> None:
    """Refuse a header that was never split. With decimal commas, its cells can pass as numbers."""
    if frame.shape[1] == 1 and named_pairs(re.split(r"[\"']?[;\t|][\"']?", str(frame.columns[0]))):
        raise ValueError(_separator_hint(frame))


@contextlib.contextmanager
def explaining(frame: pd.DataFrame) -> Iterator[None]:
    """Put the likely cause before any ValueError, if the frame looks misread."""
    try:
        yield
    except ValueError as error:
        if hint := _separator_hint(frame) or header_hint(frame):
            raise ValueError(f"{hint} As it stands: {error}") from None
        raise


def header_hint(frame: pd.DataFrame) -> str:
    """Return a sentence if the column names do not seem to come from the header, else ""."""
    names = [name for name in frame.columns if isinstance(name, str)]
    if named_pairs(names):
        return ""
    for position, (label, *row) in enumerate(frame.head(_ROWS_SEARCHED).itertuples(name=None)):
        # Under a title shorter than the rows, pandas moves the first cells into the index.
        cells = [*as_list(label), *row]
        if pairs := named_pairs(cell for cell in cells if isinstance(cell, str)):
            return (
                f"The file seems to have been read with the wrong header row: the names "
                f"{listing(map(repr, pairs[0]))} are in row {position} of the data. "
                "Use read_survey, or set skiprows= in read_csv so that their line is the header."
            )
    if sum(name.startswith("Unnamed: ") for name in names) >= max(len(names) - 1, 2):
        return (
            "Most columns have no name, as when a title or a row of units is read as the header "
            "row. Use read_survey, or set skiprows= in read_csv to pass over it."
        )
    # Small whole numbers are the positions that to_csv writes for columns without names.
    numbers = [number for name in names if (number := to_float(name)) is not None]
    if len(numbers) > 1 and 2 * len(numbers) > len(names) and set(numbers) - set(range(100)):
        return (
            f"The column names ({listing(names, 3)}) are numbers, as when a file has no header "
            "row and loses its first sample to one. Give read_csv header=None and names=."
        )
    return ""


def _separator_hint(frame: pd.DataFrame) -> str:
    if frame.shape[1] != 1:
        return ""
    name, cell = str(frame.columns[0]), frame.iloc[0, 0]
    for separator, option in _SEPARATORS.items():
        parts = [part.strip("\"' ") for part in name.split(separator)]
        in_both = isinstance(cell, str) and len(parts) == cell.count(separator) + 1 > 1
        if in_both or named_pairs(parts):
            decimal = ", and decimal=',' if it has decimal commas" * (separator == ";")
            return (
                f"X has the single column {name!r}, so the file seems to have been read with the "
                f"wrong separator. Use read_survey, or give read_csv sep={option}{decimal}."
            )
    return ""
