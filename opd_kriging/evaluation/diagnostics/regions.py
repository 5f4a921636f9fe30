"""Cut a survey into parts that a reader can find on the map."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from ..folds import east_of_widest_gap
from .left_out import LeftOut

_COMPASS = (("west", "middle_west_east", "east"), ("south", "middle_south_north", "north"))


class Region(NamedTuple):
    """A name, the limits of the coordinates in words, and a mask of the rows."""

    name: str
    where: str
    rows: np.ndarray


def thirds(left_out: LeftOut) -> list[list[Region]]:
    """Return, for each coordinate, up to three bands that hold a third of the samples each."""
    regressor, bands = left_out.regressor, []
    geographic, count = regressor.metric_ == "geographic", len(regressor.coords_)
    for axis, (key, column) in enumerate(zip(regressor.coords_, regressor.sites_.T, strict=True)):
        label = key if isinstance(key, str) else f"column {key}"
        names = tuple(f"{part}_{label}".replace(" ", "_") for part in ("low", "middle", "high"))
        if count > 1 and axis < 2:
            names = _COMPASS[axis]
        turned = east_of_widest_gap(column) if geographic and axis == 0 else column
        # A cut is a sample's own coordinate, so that it can be quoted as the user wrote it.
        at = np.argsort(turned)[[len(column) // 3, 2 * len(column) // 3]]
        is_date = left_out.dated and axis == 2
        first, second = (_written(cut, np.ptp(turned), is_date) for cut in column[at])
        under, over = ("before", "later") if is_date else ("below", "more")
        low, high = turned < turned[at[0]], turned >= turned[at[1]]
        found = [
            Region(names[0], f"{label} is {under} {first}", low),
            Region(names[1], f"{label} is from {first} to {second}", ~low & ~high),
            Region(names[2], f"{label} is {second} or {over}", high),
        ]
        bands.append([band for band in found if band.rows.any() and not band.rows.all()])
    return bands


def crossed(first: list[Region], second: list[Region]) -> list[Region]:
    """Return the cells in which two sets of bands meet."""
    return [
        Region(f"{one.name}_{other.name}", f"{one.where} and {other.where}", one.rows & other.rows)
        for one in first
        for other in second
    ]


def _written(value: float, extent: float, is_date: bool) -> str:
    if is_date:
        return pd.Timestamp(value, unit="D").strftime("%Y-%m-%d" + " %H:%M" * bool(extent < 30))
    decimals = 2 - int(np.floor(np.log10(extent or 1)))
    return f"{round(value, decimals):,.{max(decimals, 0)}f}"
