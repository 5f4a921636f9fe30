"""How much samples would lower the expected loss of a map: estimated quickly, or in full."""

import numpy as np
from scipy.spatial import KDTree
from tqdm import tqdm

from ..decision.losses.future_loss import FutureLoss
from ..estimator.sampling_design import Preposterior, map_chunks

# A map of up to this many cells is summed whole. A larger one is stood for by `_DRAWN` of them.
MOST_SUMMED = 4096
_DRAWN = 1024
# An estimate allows for this many of the samples chosen already, the nearest.
_MOST_HELD = 128
_CHUNK = 2048


class Gains:
    """Losses are shares of today's weighted total, which must be above zero."""

    def __init__(self, preposterior: Preposterior, loss: FutureLoss, weights: np.ndarray) -> None:
        self.preposterior, self._loss = preposterior, loss
        self._weights = weights / (weights @ loss.today)
        stakes, places = self._weights * loss.today, preposterior.cells.sites.places
        # In a tree's order, a run of cells is a patch of the map.
        cells = np.flatnonzero(stakes > 0)
        self._tree = KDTree(places[cells])
        self._cells = cells[self._tree.indices]
        self._ranks = np.argsort(self._tree.indices)
        self._stakes, self._places = stakes[self._cells], places[self._cells].T.copy()

    def __len__(self) -> int:
        return len(self._cells)

    def of_each(self, trials: np.ndarray, chosen: np.ndarray) -> np.ndarray:
        """Estimate what each trial would add to the `chosen`. Trials should lie close together."""
        every = self.preposterior.candidates.sites.places
        places = every[trials]
        nearest = np.argsort(_squared_gaps(every[chosen].T, places), kind="stable")[:_MOST_HELD]
        cells, counts = self._representatives(places)
        left = np.vstack(self.preposterior.left_with_each(cells, chosen[np.sort(nearest)], trials))
        losses = self._loss.after(cells, left)
        return (losses[0] - losses[1:]) @ (counts * self._weights[cells])

    def remaining(self, chosen: np.ndarray, verbose: bool) -> np.ndarray:
        """Return the loss over every cell after each of the `chosen`, in turn."""
        left = self.preposterior.left_in_turn(chosen)
        with tqdm(
            desc="Remaining loss", total=len(self), unit=" sites", disable=not verbose
        ) as bar:

            def total(rows: slice) -> np.ndarray:
                cells = self._cells[rows]
                losses = self._loss.after(cells, left(cells)) @ self._weights[cells]
                bar.update(len(cells))
                return losses

            return np.sum(map_chunks(total, len(self), _CHUNK), axis=0)

    def _representatives(self, places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return cells that stand for the map as seen from some places, and for how many each.

        A cell is the likelier to be drawn the nearer it is and the more is at stake in it.
        """
        if len(self) <= MOST_SUMMED:
            return self._cells, np.ones(len(self))
        spread = (
            1 + _squared_gaps(self._places, places) / self.preposterior.errors.reach(places) ** 2
        )
        # The tail is long, because a sample also improves the trend everywhere.
        chances = _capped(self._stakes / (spread * np.sqrt(spread)), _DRAWN)
        # A cell at a sample's own site loses its nugget too, so it can stand for no other.
        chances[self._ranks[self._tree.query(places)[1]]] = 1
        drawn = np.flatnonzero(np.diff(np.floor(np.cumsum(chances) + 0.5), prepend=0))
        return self._cells[drawn], 1 / chances[drawn]


def _squared_gaps(columns: np.ndarray, places: np.ndarray) -> np.ndarray:
    """Return the squared distance of points, one to a column, from the box around `places`."""
    total = np.zeros(columns.shape[1])
    for values, low, high in zip(columns, places.min(axis=0), places.max(axis=0), strict=True):
        total += (values - np.clip(values, low, high)) ** 2
    return total


def _capped(sizes: np.ndarray, total: int) -> np.ndarray:
    """Return chances in proportion to `sizes`, but none above 1, whose sum is `total`."""
    sizes = np.maximum(sizes / sizes.max(), 1e-200)
    smaller, larger = np.split(np.partition(sizes, -total), [-total])
    # If the largest few are certain, the others share what is left of the total.
    others = smaller.sum() + np.cumsum(np.sort(larger))
    return np.minimum(sizes * (np.arange(1, total + 1) / others).max(), 1)
