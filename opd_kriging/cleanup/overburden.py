"""Which cells lie above which, and so must go first."""

import re
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..alerts import WarningKind, warn
from ..evaluation.unwrapping import unwrap
from ..inputs.places.geodata import GEOMETRY_KEYS
from .units import Units

_DIRECTIONS = ("depth", "height")
_DEPTH = re.compile(r"depth|tiefe|diepte|prof[ou]nd|(?<![a-z])m?bg[ls](?![a-z])")
_HEIGHT = re.compile(r"elev|height|altitud|(?<![a-z])(?:z|rl|alt|m?a(?:sl|od|hd))(?![a-z])")


class Vertical(NamedTuple):
    """The `name` of the depth or height, and which of the two it is if the caller said."""

    name: Any
    direction: str | None

    @classmethod
    def read(cls, overburden: Any) -> "Vertical":
        """Check the argument `overburden`."""
        pair = isinstance(overburden, tuple | list) and len(overburden) == 2
        name, direction = overburden if pair else (overburden, None)
        named = isinstance(name, str | int) and not isinstance(name, bool)
        if not named or direction not in (None, *_DIRECTIONS):
            raise ValueError(
                "overburden must name the depth or height coordinate, as in 'depth', or be a pair "
                f"such as ('z', 'depth') or ('z', 'height'); got {overburden!r:.80}."
            )
        return cls(name, direction)

    def downwards(self, estimator: Any, units: Units) -> bool:
        """Tell whether the cells' levels rise with depth, or refuse if that cannot be told."""
        third = [_plain(key) for key in unwrap(estimator)[0].coords_[2:]]
        if units.levels is None or (third and _plain(self.name) not in third):
            has = f"the third coordinate is {third[0]!r}" if third else "the model has no third one"
            raise ValueError(
                f"overburden={self.name!r} must name a coordinate that gives each cell's depth or "
                f"height, but {has}. Fit with the depth in coords, or leave overburden out."
            )
        middles = units.levels.mean(axis=1)
        if self.direction is not None:
            return self.direction == "depth"
        if (downwards := rises_with_depth(self.name, middles)) is None:
            raise ValueError(
                f"Its name does not say whether {self.name!r} is a depth or a height. Write "
                f"overburden=({self.name!r}, 'depth') or overburden=({self.name!r}, 'height')."
            )
        thickest = np.diff(units.levels).max()
        if not downwards and third == ["z"] == [self.name] and 0 <= middles.min() <= thickest:
            warn(
                "z is read as a height, so its largest values are dug first, but it starts near 0 "
                "as depths do. Write overburden=('z', 'depth') or overburden=('z', 'height').",
                WarningKind.ARGUMENT,
            )
        return downwards


def rises_with_depth(name: Any, middles: np.ndarray) -> bool | None:
    """Tell whether a coordinate rises downwards, as far as its name and its signs say."""
    words = str(name).lower()
    if _DEPTH.search(words):
        return bool(middles.max() > 0 or middles.min() == 0)  # Some write depths as negative.
    return False if _HEIGHT.search(words) else None


def _plain(key: Any) -> Any:
    """Return a coordinate's name as the caller knows it, before any Pipeline."""
    return (
        "z" if key == GEOMETRY_KEYS[2] else key.rpartition("__")[2] if isinstance(key, str) else key
    )


class Stacks:
    """The cells in the order of their stacks, each from the top down.

    Without overburden, every cell is a stack of its own.
    """

    def __init__(self, units: Units, depths: np.ndarray | None) -> None:
        self._units, count = units, len(units.owners)
        self.numbers = np.arange(count) if depths is None else units.stacks
        self._order = np.lexsort([np.zeros(count) if depths is None else depths, self.numbers])
        self._ranks = np.argsort(self._order)

    def from_the_top(self, cells: np.ndarray) -> np.ndarray:
        """Return cells in that order."""
        return cells[np.argsort(self._ranks[cells])]

    def uncovering(self, chosen: np.ndarray) -> np.ndarray:
        """Return the mask of the chosen cells and of all above them."""
        deepest = np.full(self.numbers.max() + 1, -1)
        np.maximum.at(deepest, self.numbers[chosen], self._ranks[chosen])
        return self._ranks <= deepest[self.numbers]

    def costs_from_the_top(self, removed: np.ndarray) -> np.ndarray:
        """Return what is still to be dug to take out each cell, with those above it."""
        amounts = pd.Series((self._units.amounts * ~removed)[self._order])
        return amounts.groupby(self.numbers[self._order]).cumsum().to_numpy()[self._ranks]

    def lowest_of(self, pending: np.ndarray) -> np.ndarray:
        """Return those of some units that have none of the others under them, or else the first.

        What is dug to reach them is then known before the units above are planned.
        """
        owners, numbers = self._units.owners[self._order], self.numbers[self._order]
        waiting = np.isin(owners, pending)
        owners, numbers = owners[waiting], numbers[waiting]
        above = owners[:-1][(np.diff(numbers) == 0) & (np.diff(owners) != 0)]
        ready = np.setdiff1d(pending, above)
        return ready if ready.size else pending[:1]
