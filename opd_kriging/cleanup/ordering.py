"""The order in which to dig one unit's cells: the most worth for its cost first.

That is the greedy rule for a knapsack whose items are small. It knows nothing of models or places.
"""

from typing import NamedTuple

import numpy as np

# Patches may cost this share of what is dug, and this share of the unit.
_EXTRA_OF_DUG, _EXTRA_OF_UNIT = 0.03, 0.002
# The factors by which smoothing may change a cell's rate, from the boldest down.
_SMOOTHINGS = (1e9, 2.0, 1.4, 1.15)
_CHECKED_SHARES = np.linspace(0.05, 0.95, 19)
_BALANCING_ROUNDS = 24


class Pit(NamedTuple):
    """The cells to choose among, with the `costs` of digging each.

    `neighbours` has a row for each cell: itself and those beside it. Where `under` is true, a cell
    can go only after the one before it in these arrays.
    """

    costs: np.ndarray
    neighbours: np.ndarray
    under: np.ndarray

    def ranked(self, worth: np.ndarray) -> np.ndarray:
        """Return the cells' positions, so that every first few are the best for their cost."""
        return np.argsort(-self._pooled_rates(worth), kind="stable")

    def in_patches(self, worth: np.ndarray) -> np.ndarray:
        """Return the smoothest order that costs little more than `ranked`, wherever it stops.

        A median filter is a majority vote among neighbours at every cut-off at once, so it takes
        away specks and holes and leaves edges where they are.
        """
        best, rates = self.ranked(worth), worth / self.costs
        if (total := worth.clip(0).sum()) == 0:
            return best
        wanted = total * _CHECKED_SHARES
        allowed = self._cost_of(best, worth, wanted) * (1 + _EXTRA_OF_DUG)
        allowed += _EXTRA_OF_UNIT * self.costs.sum()
        smooth = np.median(np.median(rates[self.neighbours], axis=1)[self.neighbours], axis=1)
        smooth += 1e-3 * (rates[self.neighbours].mean(axis=1) - smooth)  # Medians have many ties.
        sizes = np.abs(rates)
        for factor in _SMOOTHINGS:
            bounded = smooth.clip(rates - sizes * (1 - 1 / factor), rates + sizes * (factor - 1))
            order = self.ranked(bounded * self.costs)
            if (self._cost_of(order, worth, wanted) <= allowed).all():
                return order
        return best

    def balanced(self, worths: np.ndarray, needs: np.ndarray) -> np.ndarray:
        """Return one worth for each cell, whose order soonest meets the needs of all analytes.

        `worths` has a row for each analyte. The result is their sum at the Lagrange multipliers of
        the needs, which are found by raising those of the analytes that are met last.
        """
        if (needs > 0).sum() < 2:
            return np.where(needs > 0, 1.0, 1e-3) @ worths
        worths, needs = worths[needs > 0], needs[needs > 0]
        prices = best = 1 / needs
        least = np.inf
        for turn in range(_BALANCING_ROUNDS):
            order = self.ranked(prices @ worths)
            costs = np.array(
                [self._cost_of(order, *pair) for pair in zip(worths, needs, strict=True)]
            )
            if costs.max() < least:
                best, least = prices, costs.max()
            prices = prices * np.exp(4 * (costs / costs.max() - 1) / np.sqrt(1 + turn))
        return best @ worths

    def _cost_of(self, order: np.ndarray, worth: np.ndarray, wanted: np.ndarray) -> np.ndarray:
        """Return what must be spent in this order to gain the `wanted` worth."""
        gained = np.maximum.accumulate(np.r_[0, np.cumsum(worth[order])])
        return np.interp(wanted, gained, np.r_[0, np.cumsum(self.costs[order])])

    def _pooled_rates(self, worth: np.ndarray) -> np.ndarray:
        """Return worth over cost, where a rich cell shares its rate with the poorer ones above it.

        This is the pooling of adjacent violators, so the rates never rise down a stack of cells.
        """
        starts = np.arange(len(worth))
        while len(starts):
            rates = np.add.reduceat(worth, starts) / np.add.reduceat(self.costs, starts)
            joins = self.under[starts] & np.r_[False, rates[1:] > rates[:-1]]
            if not joins.any():
                return np.repeat(rates, np.diff(starts, append=len(worth)))
            starts = starts[~joins]
        return worth
