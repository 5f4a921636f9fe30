"""Numbers, lists and tables as the report writes them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np


class Cell(NamedTuple):
    """A cell of a table, with a class from the style sheet."""

    text: str
    look: str = ""


class Table(NamedTuple):
    """Text in rows. The first column names the row."""

    headings: list[str]
    rows: list[list[str | Cell]]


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
        if all(np.sign(shown - limit) == np.sign(value - limit) for limit in thresholds):
            break
    return text


def percent(share: float) -> str:
    """Return a chance, which is never rounded to a certainty or across a verdict's 5% or 95%."""
    if not 0.01 <= share <= 0.99:
        return "under 1%" if share < 0.01 else "over 99%"
    return (
        f"{share:.1%}"
        if 0.0 < min(abs(share - 0.05), abs(share - 0.95)) < 0.006
        else f"{share:.0%}"
    )


def counted(count: int, noun: str) -> str:
    """Return "1 area" or "2 areas"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def joined(items: Sequence[str], most: int = 100) -> str:
    """Return "a, b and c", with semicolons if an item has a comma."""
    if len(items) > most:
        items = [*items[:most], f"{len(items) - most:,} more"]
    mark = "; " if any(", " in item for item in items) else ", "
    return " and ".join(filter(None, [mark.join(items[:-1]), *items[-1:]]))


def capitalised(text: str) -> str:
    """Return text as a heading, leaving alone a name such as pH or pfos_total."""
    first = text.partition(" ")[0]
    return (
        text.capitalize()[:1] + text[1:]
        if first.isascii() and first.isalpha() and first.islower()
        else text
    )
