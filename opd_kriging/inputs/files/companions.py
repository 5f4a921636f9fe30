"""Warn where a column of flags or units changes the meaning of the results beside it.

Choosing the results by their name would leave that column behind.
"""

import re

import pandas as pd

from ...alerts import WarningKind, warn
from ..flags import Meaning, detect_sense, meaning_of
from ..messages import listing
from ..notation import is_unit
from ..places.names import all_named_pairs
from .cells import text_of
from .roles import few_cells, holds_qualifiers, is_long
from .units import read_unit

_NAME_OF_FLAGS = re.compile(r"qual(?!it)|flag|remark|status|(?<![a-z])q(?![a-z])", re.I)
_NAME_OF_OTHERS = re.compile(
    r"limit|detection|depth|length|year|date|(?<![a-z])(?:[mr]?[dr]l|lo[dqr]|id)(?![a-z])", re.I
)
_NAME_OF_UNITS = re.compile(r"unit|uom|einheit|unidad|eenheid", re.I)


def warn_of_companions(table: pd.DataFrame) -> None:
    """Warn of each such column. In a long table they are expected, and `pivot` applies them."""
    messages = [
        said for name in table if (said := _of_flags(table, name) or _of_units(table, name))
    ]
    for message in [] if messages and is_long(table) else messages:
        warn(message, WarningKind.FILE)


def _of_flags(table: pd.DataFrame, name: str) -> str:
    column, sense = table[name], detect_sense(name)
    named = bool(sense or _NAME_OF_FLAGS.search(name))
    if column.dtype.kind != "O" and not sense:
        return ""
    if not few_cells(column) or not (named or holds_qualifiers(column)):
        return ""
    cells = column.dropna().unique().tolist()
    if any(re.search(r"[2-9]|\d.", text_of(cell)) for cell in cells):
        return ""
    flags = {cell: meaning_of(text_of(cell), sense) for cell in cells}
    below, above, rejected = (
        [cell for cell in cells if flags[cell] & meaning]
        for meaning in (Meaning.BELOW, Meaning.ABOVE | Meaning.OVER_RANGE, Meaning.REJECTED)
    )
    is_sign = any(str(cell)[0] in "<>≤≥" for cell in cells)
    # Under another name, U can be a land use and ND a state, unless they are beside results.
    if not (named or is_sign or name.startswith("Unnamed: ") or column.hasnans):
        return ""
    if not (below or above or rejected):
        return ""
    if (results := _results_of(table, name, column.isin(below), is_sign)) is None:
        return ""
    marked = table[results][column.isin(below + above + rejected)]
    if all(isinstance(cell, str) for cell in marked.unique()):
        return ""
    calls = [
        f", {side}=table[{name!r}].isin({marks!r})"
        for side, marks in (("below", below), ("above", above))
        if marks
    ]
    return (
        f"The flags of some results have a column of their own, {name!r}, and without it each "
        f"flagged result passes for a measured value. They seem to be about {results!r}; if not, "
        "put the right column in its place below."
        + f" Drop the rejected results, which have {listing(map(repr, rejected))}." * bool(rejected)
        + f" Take y from censored(table[{results!r}]{''.join(calls)})." * bool(calls)
    )


def _of_units(table: pd.DataFrame, name: str) -> str:
    cells = few_cells(table[name]) if table[name].dtype.kind == "O" else []
    units = list(filter(is_unit, cells))
    # Without such a name, M and CM can be classes, so it takes units that nothing else spells.
    sure = [unit for unit in units if re.search("/|pp|%", unit, re.I)]
    if not (_NAME_OF_UNITS.search(name) or len(sure) == len(cells)):
        return ""
    if len(set(map(read_unit, units))) < 2 or any(re.match(r"[<\d]", cell) for cell in cells):
        return ""
    return (
        f"Column {name!r} gives the rows different units ({listing(units)}), and the numbers are "
        "left as they are. Bring them to one unit before you fit them, or if a column names the "
        "analyte, read the file with pivot=True."
    )


def _results_of(table: pd.DataFrame, flags: str, below: pd.Series, is_sign: bool) -> str | None:
    """Return the column that some flags are about: the one they are named after, or the nearest."""
    order = list(table)
    places = [name for pair in all_named_pairs(order) for name in pair]
    numeric = [
        name
        for name in order
        if name != flags
        and name not in places
        and (table[name].dtype.kind in "fi" or _has_numbers(table[name]))
    ]
    words = re.findall(r"[^\W_]+", re.sub("(?<=[a-z])(?=[A-Z])", " ", flags).lower())

    def rank(name: str) -> tuple[bool, bool, bool, bool, float]:
        distance = order.index(name) - order.index(flags)
        is_namesake = "".join(re.findall(r"[^\W_]+", name.lower())[:1]) in words
        # Limits are no higher than the other results, as a rule, whereas a depth or a year may be.
        numbers = pd.to_numeric(table[name], errors="coerce")
        is_lower = not numbers[below].dropna().median() >= numbers[~below].dropna().median()
        # A sign stands before its number, and a letter after it.
        wrong_side = (distance < 0) == is_sign
        nearness = abs(distance) + wrong_side / 2
        is_other = bool(_NAME_OF_OTHERS.search(name))
        return is_other, not is_namesake, not is_lower, wrong_side and not is_sign, nearness

    return min(numeric, key=rank, default=None)


def _has_numbers(column: pd.Series) -> bool:
    return column.dtype == object and any(isinstance(it, float) for it in column.dropna()[:1000])
