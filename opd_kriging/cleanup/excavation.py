"""Decide how far down its order each unit is dug.

The map alone orders the cells, and simulated fields then say where to stop. No field helps to
choose the cells that it is used to judge, so the limit of what is left is not flattered.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse, stats
from scipy.spatial import KDTree
from tqdm import tqdm

from ..memory import require_memory
from .analytes import Analyte
from .ordering import Pit
from .overburden import Stacks
from .units import Units

# Digging can stop after any cell, or in a larger unit at this many steps, which start finely.
_MOST_STEPS, _FEWEST_STEPS, _STEPS_IN_ALL = 1000, 100, 2**17
# The chance that the luck of the draws stops a plan short of its level.
_SIMULATION_RISK = 0.05
# A unit that is less likely than this to be dirty is held to no stricter a standard.
_LEAST_CHANCE_DIRTY = 0.5
_FEWEST_PILOT_FIELDS = 200
_NEIGHBOURS = 9


class Dig(NamedTuple):
    """A unit's cells in `order`, and each analyte's limit after the first `steps` of them go."""

    order: np.ndarray
    steps: np.ndarray
    limits: np.ndarray
    stop: int


class Forecast(NamedTuple):
    """At each step: the upper limit of the mean, and the number of fields that miss the goal."""

    limits: np.ndarray
    misses: np.ndarray


def misses_tolerated(level: float, count: int) -> int:
    """Return how many of `count` draws lie above their quantile at `level`."""
    return count - 1 - int(np.ceil(level * (count - 1) - 1e-9))


def misses_allowed(dirty: int, level: float, count: int) -> int:
    """Return how many fields may miss the goal after digging, if `dirty` of them did before.

    A clean unit cannot fail, so all the risk falls on the dirty ones, and the level is held among
    those. The count is a binomial bound, as for the tolerance limits of Wilks (1941).
    """
    risk = (1 - level) * max(dirty / count, _LEAST_CHANCE_DIRTY)
    bound = int(stats.binom.ppf(_SIMULATION_RISK, count, risk)) - 1
    return int(np.clip(bound, 0, misses_tolerated(level, count)))


class Excavation:
    """`removed` marks the cells that go, and `digs` holds each unit's last plan."""

    def __init__(
        self,
        units: Units,
        analytes: Sequence[Analyte],
        stacks: Stacks,
        level: float,
        draws: tuple[int, np.random.Generator],
        bar: tqdm,
    ) -> None:
        self._units, self._analytes, self._stacks, self._level = units, analytes, stacks, level
        (self._count, self._rng), self._bar = draws, bar
        self.removed = np.zeros(len(units.owners), dtype=bool)
        self.digs: dict[int, Dig] = {}

    def remove(self, cells: np.ndarray) -> None:
        """Take out the marked cells, and then whatever more each unit needs."""
        self.removed = self._stacks.uncovering(self.removed | cells)
        while (pending := self._pending()).size:
            for unit, dig in self._planned(self._stacks.lowest_of(pending)).items():
                self.digs[unit] = dig
                self.removed[dig.order[: dig.steps[dig.stop]]] = True
            self.removed = self._stacks.uncovering(self.removed)

    def _pending(self) -> np.ndarray:
        """Return the units that have no plan, or have since lost cells that it did not take."""
        planned = np.full(len(self._units.labels), -1)
        for unit, dig in self.digs.items():
            planned[unit] = dig.steps[dig.stop]
        return np.flatnonzero(self._units.totals(self.removed) != planned)

    def _planned(self, chosen: np.ndarray) -> dict[int, Dig]:
        costs = self._stacks.costs_from_the_top(self.removed)
        gone, free, pits, steps = [], [], [], []
        most = np.clip(_STEPS_IN_ALL // len(chosen), _FEWEST_STEPS, _MOST_STEPS)
        for unit in chosen:
            cells = self._stacks.from_the_top(self._units.members[unit])
            gone.append(cells[self.removed[cells]])
            free.append(cells[~self.removed[cells]])
            pits.append(self._pit(free[-1], costs))
            shares = np.linspace(0, 1, most + 1) ** 2
            some = np.arange(len(cells) + 1) if len(cells) <= most else np.ceil(len(cells) * shares)
            steps.append(np.union1d(some, [len(gone[-1])]).astype(int))

        worths = [np.array([each.worth[cells] for each in self._analytes]) for cells in free]
        needs = np.ones((len(chosen), len(self._analytes)))
        for number, analyte in enumerate(self._analytes if len(self._analytes) > 1 else ()):
            # Pilot fields show how much of each analyte must go, if it were the only one.
            count = max(self._count // 4, min(self._count, _FEWEST_PILOT_FIELDS))
            orders = [
                np.r_[first, cells[pit.ranked(worth[number])]]
                for first, cells, pit, worth in zip(gone, free, pits, worths, strict=True)
            ]
            for row, forecast in enumerate(self._forecasts(analyte, orders, steps, count)):
                met = forecast.misses <= misses_allowed(forecast.misses[0], self._level, count)
                stop = steps[row][np.argmax(met & (steps[row] >= len(gone[row])))]
                needs[row, number] = analyte.worth[orders[row][len(gone[row]) : stop]].sum()

        orders = [
            np.r_[first, cells[pit.in_patches(pit.balanced(worth, need))]]
            for first, cells, pit, worth, need in zip(gone, free, pits, worths, needs, strict=True)
        ]
        forecasts = [self._forecasts(each, orders, steps, self._count) for each in self._analytes]
        digs, tolerated = {}, misses_tolerated(self._level, self._count)
        for row, own in enumerate(zip(*forecasts, strict=True)):
            met = steps[row] >= len(gone[row])
            for _, misses in own:
                fails = misses[0] > tolerated
                allowed = misses_allowed(misses[0], self._level, self._count)
                met &= misses <= (allowed if fails else tolerated)
            limits = np.array([forecast.limits for forecast in own])
            digs[int(chosen[row])] = Dig(orders[row], steps[row], limits, int(np.argmax(met)))
        return digs

    def _pit(self, cells: np.ndarray, costs: np.ndarray) -> Pit:
        """Return cells that are in the order of `Stacks`. Each pays for what lies just above it."""
        units, costs = self._units, costs[cells]
        under = np.diff(self._stacks.numbers[cells], prepend=-1) == 0
        costs = np.maximum(costs - under * np.roll(costs, 1), units.amounts[cells])
        # Neighbours are in the same layer, which is counted within each stack.
        stacks = units.stacks[cells]
        levels = np.zeros(len(cells)) if units.levels is None else units.levels[cells, 0]
        order = np.lexsort([levels, stacks])
        layers = np.empty(len(cells), dtype=int)
        layers[order] = np.arange(len(cells)) - np.searchsorted(stacks[order], stacks[order])
        neighbours = np.repeat(np.arange(len(cells))[:, None], _NEIGHBOURS, axis=1)
        for layer in np.unique(layers):
            rows = np.flatnonzero(layers == layer)
            if len(rows) >= _NEIGHBOURS:
                spots = units.footprints.spots[stacks[rows]]
                neighbours[rows] = rows[KDTree(spots).query(spots, _NEIGHBOURS)[1]]
        return Pit(costs, neighbours, under)

    def _forecasts(
        self, analyte: Analyte, orders: list[np.ndarray], steps: list[np.ndarray], count: int
    ) -> list[Forecast]:
        """Follow each unit's mean down its order in `count` fields, keeping only the highest."""
        _, _, goal, backfill, _ = analyte.standard
        cells = np.concatenate(orders)
        # A row for each step sums the cells that the next step takes. The last has none.
        sizes = np.concatenate([np.diff(each, append=each[-1]) for each in steps])
        rows, columns = np.repeat(np.arange(len(sizes)), sizes), np.argsort(np.argsort(cells))
        summing = sparse.csr_array(
            (self._units.weights[cells], (rows, columns)), (len(sizes), len(cells))
        )
        shares = summing.sum(axis=1)[:, None]
        ends = np.cumsum([len(each) for each in steps])
        kept = misses_tolerated(self._level, count) + 1
        require_memory(
            3.0 * len(sizes) * kept,
            f"Following {count:,} fields through {len(sizes):,} steps of digging",
            "Lower n_samples, or take fewer areas at a time.",
        )
        highest, misses = np.empty((len(sizes), 0)), np.zeros(len(sizes), dtype=int)
        self._bar.total = self._bar.n + count
        for _, batch in analyte.fields(np.sort(cells), count, self._rng):
            means = summing @ batch - backfill * shares
            for part in np.split(means, ends[:-1]):
                np.cumsum(part[::-1], axis=0, out=part[::-1])
            means += backfill
            misses += (means > goal).sum(axis=1)
            highest = np.hstack([highest, means])
            if highest.shape[1] > kept:
                highest.partition(-kept, axis=1)
                highest = highest[:, -kept:].copy()
            self._bar.update(batch.shape[1])
        parts = (np.split(each, ends[:-1]) for each in (highest.min(axis=1), misses))
        return [Forecast(*pair) for pair in zip(*parts, strict=True)]
