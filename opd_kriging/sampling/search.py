"""Choose sites one at a time, each the best addition to those before it.

Candidates are scored a tile of neighbours at a time. A new sample seldom makes another worth more,
so in a large search only the tiles that were the most promising are scored again.
"""

import functools

import numpy as np
from scipy.spatial import KDTree
from tqdm import tqdm

from ..estimator.sampling_design import map_chunks
from .gains import MOST_SUMMED, Gains

_MOST_TILES = 160
# A tile with more candidates than this is stood for by so many, until it wins.
_MOST_TRIALS = 64
# Each round scores at least this many tiles, and all while candidates × cells is within this.
_LEAST_RESCORED, _PAIRS_RESCORED = 6, 2**20
_MOST_ROUNDS = 3
# A smaller share of today's loss is no gain.
_LEAST_GAIN = 1e-10


def choose(gains: Gains, count: int, verbose: bool) -> np.ndarray:
    """Return the rows of up to `count` candidates, in order. It stops if none would gain."""
    search = _Search(gains)
    with tqdm(desc="Choosing", total=count, unit=" sites", disable=not verbose) as bar:
        while len(search.chosen) < count and (row := search.best()) is not None:
            search.take(row)
            bar.update()
    return search.chosen


class _Search:
    """Keeps each tile's best candidate and its gain, which is out of date unless `_fresh`."""

    def __init__(self, gains: Gains) -> None:
        self._gains, self._candidates = gains, gains.preposterior.candidates
        self._places = self._candidates.sites.places
        self.chosen = np.empty(0, dtype=int)
        self._open = self._candidates.variance > 0
        rows = np.flatnonzero(self._open)
        # The cells that stand for a large map serve only candidates that are close together.
        least = _MOST_TRIALS if len(gains) <= MOST_SUMMED else 1
        self._tiles = _tiles(self._places, rows, min(-(-len(rows) // least), _MOST_TILES))
        small = len(rows) * len(gains) <= _PAIRS_RESCORED
        self._round = len(self._tiles) if small else _LEAST_RESCORED
        self._leaders = np.zeros(len(self._tiles), dtype=int)
        self._scores = np.zeros(len(self._tiles))
        self._fresh = np.zeros(len(self._tiles), dtype=bool)

    def best(self) -> int | None:
        """Return the candidate that would gain the most, if any would gain."""
        for _ in range(_MOST_ROUNDS if self.chosen.size else 0):
            stale = np.flatnonzero(~self._fresh)
            self._score(stale[np.argsort(-self._scores[stale], kind="stable")[: self._round]])
            if self._fresh[self._scores.argmax()]:
                break
        if not (self._scores[self._fresh] > _LEAST_GAIN).any():
            self._score(np.flatnonzero(~self._fresh))
        if not (self._scores > _LEAST_GAIN).any():
            return None
        tile = np.where(self._fresh, self._scores, 0).argmax()
        row = int(self._leaders[tile])
        return row if len(self._tiles[tile]) <= _MOST_TRIALS else self._best_around(row)

    def take(self, row: int) -> None:
        """Add a candidate to the chosen."""
        self.chosen = np.r_[self.chosen, row]
        self._open[row], self._fresh[:] = False, False
        if self._candidates.noise[row] == 0:
            self._open &= (self._places != self._places[row]).any(axis=1)

    def _score(self, tiles: np.ndarray) -> None:
        def score(part: slice) -> None:
            tile = tiles[part.start]
            rows = self._tiles[tile][self._open[self._tiles[tile]]]
            if len(rows) > _MOST_TRIALS:
                rows = rows[
                    ((np.arange(_MOST_TRIALS) + 0.5) * len(rows) / _MOST_TRIALS).astype(int)
                ]
            self._leaders[tile], self._scores[tile] = self._best_of(rows) if rows.size else (0, 0)

        map_chunks(score, len(tiles), 1)
        self._fresh[tiles] = True

    def _best_of(self, rows: np.ndarray) -> tuple[int, float]:
        rows = np.sort(rows)
        gains = self._gains.of_each(rows, self.chosen)
        # Of equal candidates the first is taken, however their gains were rounded.
        return int(rows[np.argmax(gains >= gains.max() - 1e-9 * abs(gains.max()))]), gains.max()

    def _best_around(self, row: int) -> int:
        nearby = self._tree.query(self._places[row], _MOST_TRIALS)[1]
        return self._best_of(np.union1d(nearby[self._open[nearby]], [row]))[0]

    @functools.cached_property
    def _tree(self) -> KDTree:
        return KDTree(self._places)


def _tiles(places: np.ndarray, rows: np.ndarray, count: int) -> list[np.ndarray]:
    """Cut rows into `count` compact groups of one size. A run within a group is compact too."""
    if count <= 1:
        return [rows[KDTree(places[rows], leafsize=1).indices]] if count else []
    along = places[rows, np.ptp(places[rows], axis=0).argmax()]
    rows, half = rows[np.argsort(along, kind="stable")], count // 2
    first, second = np.split(rows, [len(rows) * half // count])
    return _tiles(places, first, half) + _tiles(places, second, count - half)
