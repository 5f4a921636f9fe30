"""Numbers, lists and tables as the report writes them."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

# They mark an area that something speaks against, and a verdict that is a close call.
WARNED_MARK, CLOSE_MARK = "†", "*"


class Cell(NamedTuple):
    """A cell of a table, with a class from the style sheet."""

    text: str
    look: str = ""


class Table(NamedTuple):
    """Text in rows. The first column names the row."""

    headings: list[str]
    rows: list[list[str | Cell]]

    @classmethod
    def of(cls, columns: Sequence[tuple[str, Any]]) -> "Table":
        """Return the table that has these headings and columns."""
        rows = zip(*(cells for _, cells in columns), strict=True)
        return cls([heading for heading, _ in columns], [list(row) for row in rows])


def verdict_cell(text: str, verdict: str) -> Cell:
    """Return text in the colour of a verdict."""
    return Cell(text, verdict.replace(" ", "-"))


def number(value: float, thresholds: Sequence[float] = ()) -> str:
    """Return a value to three figures, or to as many as show its side of each threshold."""
    if np.isnan(value):
        return "–"
    if not 1e-4 <= abs(value) < 1e9:
        figures, style = 3, "g"
    else:
        figures, style = max(2 - int(np.floor(np.log10(abs(value)))), 0), "f"
    for digits in range(figures, figures + 12):
        text = f"{value:,.{digits}{style}}"
        shown = float(text.replace(",", ""))
        if all(np.sign(shown - each) == np.sign(value - each) for each in thresholds):
            break
    return text


def limit(value: float, error: float = 0, thresholds: Sequence[float] = ()) -> str:
    """Return a limit to three figures, or to two if its standard `error` swamps the third.

    It is never rounded onto a threshold or across one.
    """
    if not 0 < value < np.inf:
        return number(value)
    magnitude = int(np.floor(np.log10(value)))
    figures = 2 if 3 * error >= 10.0 ** (magnitude - 1) else 3
    for count, rounding in ((figures, np.round), (3, np.round), (3, np.floor), (3, np.ceil)):
        step = 10.0 ** (magnitude - count + 1)
        shown = float(f"{rounding(value / step) * step:.3g}")
        if all(np.sign(shown - each) == np.sign(value - each) for each in thresholds):
            decimals = max(count - 1 - int(np.floor(np.log10(shown))), 0)
            return f"{shown:,.{decimals}f}" if 1e-4 <= shown < 1e9 else f"{shown:.3g}"
    return number(value, thresholds)


def result(value: float, code: int = 0) -> str:
    """Return a laboratory's result, with its sign if it is only a limit."""
    return f"{('', '>', '<')[int(code)]}{value:,.6g}"


def level_name(level: Any) -> str:
    """Return a depth, a date, or an interval of either."""
    if isinstance(level, pd.Interval):
        return f"{level_name(level.left)} to {level_name(level.right)}"
    return f"{level:.10g}" if isinstance(level, float) else pd.Index([level]).astype(str)[0]


def share(part: float) -> str:
    """Return a share of some ground."""
    if part < 1e-12 or part > 1 - 1e-12:
        return "all" if part > 0.5 else "none"
    return "under 1%" if part < 0.01 else "over 99%" if part > 0.99 else f"{part:.0%}"


def percent(chance: float) -> str:
    """Return a chance, which is never rounded to a certainty or across a verdict's 5% or 95%."""
    if not 0.01 <= chance <= 0.99:
        return "under 1%" if chance < 0.01 else "over 99%"
    is_close = 0.0 < min(abs(chance - 0.05), abs(chance - 0.95)) < 0.006
    return f"{chance:.1%}" if is_close else f"{chance:.0%}"


def counted(count: int, noun: str) -> str:
    """Return "1 area" or "2 areas"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def joined(items: Sequence[str], most: int = 100) -> str:
    """Return "a, b and c", with semicolons if an item has a comma."""
    if len(items) > most:
        items = [*items[:most], f"{len(items) - most:,} more"]
    mark = "; " if any(", " in item for item in items) else ", "
    return " and ".join(filter(None, [mark.join(items[:-1]), *items[-1:]]))


def areas_named(names: Any, most: int = 100) -> str:
    """Return "area A" or "areas A and B"."""
    return f"area{'s' * (len(names) > 1)} {joined(list(names), most)}"


def capitalised(text: str) -> str:
    """Return text as a heading, leaving alone a name such as pH or pfos_total."""
    first = text.partition(" ")[0].rstrip(",")
    return (
        text.capitalize()[:1] + text[1:]
        if first.isascii() and first.isalpha() and first.islower()
        else text
    )
