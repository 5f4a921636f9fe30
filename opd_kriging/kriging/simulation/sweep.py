"""Unconditional fields of one structure, each point drawn given its nearest predecessors.

The points come in stages that each cover the whole region, ever more finely. The first stage, the
head, is drawn exactly. A structure has no noise, so near neighbours screen off the rest well. That
is not so for a sum of structures or with a nugget, which is why each is drawn apart.

This is sequential Gaussian simulation (Gómez-Hernández and Journel 1993) on one path for all
fields. In a random order, a lone point beside a crowd would come late and see only the crowd.
"""

from collections.abc import Callable

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from ...threads import map_chunks
from .. import geometry
from ..covariance.process import Structure
from ..solvers.kernels import compiled, kriging_weights
from ..solvers.neighbors import build_tree, nearest
from .dense import covariance_root

NEIGHBORS = 28
# A few more are searched, as some of a stage's points come later.
_SEARCHED = 33
_CHUNK = 2048
# The share of white noise that keeps the systems of a very smooth structure solvable.
_JITTER = 1e-8
_SPREAD_HEAD = 1000
_GROWTH = 1.3
# Each run of this many fields has a generator of its own.
BUNDLE = 16
# A generator's bits are paired within blocks of rows, and this many blocks stay in the cache.
_BLOCK, _CACHED_BLOCKS = 2**11, 4
Array = np.ndarray


class Sweep:
    """The weights of each point on its predecessors, which serve every field.

    `advance` is told how many more points are ready.
    """

    def __init__(
        self,
        structure: Structure,
        places: np.ndarray,
        ends: list[int],
        advance: Callable[[int], object],
    ) -> None:
        points = geometry.along_axes(places, structure.axes(places.shape[1]))
        self._structure, self._head = structure, points[: ends[0]].copy()
        self._root = covariance_root(self.head_covariance(ends[0]))
        advance(ends[0])
        shape = len(points) - ends[0], NEIGHBORS
        self._neighbors = np.empty(shape, dtype=np.int32)
        self._weights = np.empty(shape, dtype=np.float32)
        self._deviations = np.empty(shape[0], dtype=np.float32)
        # All stages are solved together, so that no thread waits for one to end.
        trees = map_chunks(lambda one: build_tree(points[: ends[one.stop]]), len(ends) - 1, 1)
        runs = [
            (tree, slice(first, min(first + _CHUNK, tree.n)))
            for tree, start in zip(trees, ends, strict=False)
            for first in range(start, tree.n, _CHUNK)
        ]
        jitter = np.full(len(points), _JITTER)
        map_chunks(lambda one: advance(self._solve(points, jitter, *runs[one.start])), len(runs), 1)

    def head_covariance(self, count: int) -> np.ndarray:
        """Return the covariance of the head with its first `count` points."""
        distances = cdist(self._head, self._head[:count])
        return self._structure.partial_sill * self._structure.correlation.bulk("value", distances)

    def draw_head(self, normals: "Normals") -> np.ndarray:
        """Return exact draws at the head."""
        return self._root @ normals.draw(self._root.shape[1])

    def extend(self, head: np.ndarray, normals: "Normals") -> np.ndarray:
        """Return draws at all points, given those at the head."""
        values = normals.draw(len(head) + len(self._neighbors))
        values[: len(head)] = head
        sweep(values, self._neighbors, self._weights, self._deviations)
        return values

    def _solve(self, points: np.ndarray, jitter: np.ndarray, tree: KDTree, run: slice) -> int:
        """Find the weights of some points of one stage, and return their number."""
        rows = slice(run.start - len(self._head), run.stop - len(self._head))
        unit = self._structure.correlation.table("value")[None], np.ones(1), np.zeros(3)
        neighbors = self._neighbors[rows]
        keep_earlier(nearest(tree, points[run], _SEARCHED)[1], run.start, neighbors)
        self._weights[rows], explained = kriging_weights(
            points[None], jitter, points[None, run], neighbors, *unit
        )
        variances = self._structure.partial_sill * np.maximum(1 + _JITTER - explained, 0)
        self._deviations[rows] = np.sqrt(variances)
        np.maximum(neighbors, 0, out=neighbors)  # A missing neighbour has no weight.
        return len(neighbors)


def coarse_to_fine(points: np.ndarray, leading: np.ndarray) -> tuple[np.ndarray, list[int]]:
    """Return an order of the points that starts with `leading`, and where each stage ends."""
    ends = [min(len(leading) + _SPREAD_HEAD, len(points))]
    while ends[-1] < len(points):
        ends.append(min(int(ends[-1] * _GROWTH), len(points)))
    codes = _morton_codes(points)
    codes[leading] = -1
    along = np.argsort(codes, kind="stable")[len(leading) :]
    # The highest bit in which a code differs from the one before tells the largest box that the
    # point is the first of. Among boxes of one size the order is random.
    changes = codes[along] ^ np.roll(codes[along], 1)
    sizes = np.frexp(changes.astype(float))[1] + np.random.default_rng(0).random(len(along))
    stages = np.empty(len(along), dtype=np.int8)
    stages[np.argsort(-sizes)] = np.repeat(np.arange(len(ends)), np.diff([len(leading), *ends]))
    # Within a stage, points that are close in space are close in memory.
    return np.r_[leading, along[np.argsort(stages, kind="stable")]], ends


def _morton_codes(points: np.ndarray) -> np.ndarray:
    """Return numbers whose bits say in which half a point lies, each time space is halved."""
    bits, extent = 52 // points.shape[1], np.ptp(points, axis=0).max() or 1.0
    cells = ((points - points.min(axis=0)) / extent * (2**bits - 1)).astype(np.int64).T.copy()
    codes = np.zeros(len(points), dtype=np.int64)
    for bit in range(bits - 1, -1, -1):
        for axis in cells:
            codes <<= 1
            codes |= (axis >> bit) & 1
    return codes


class Normals:
    """Standard normals in single precision, with a column for each field."""

    def __init__(self, seeds: np.ndarray) -> None:
        self._generators = [np.random.SFC64(seed) for seed in seeds]

    def draw(self, rows: int) -> np.ndarray:
        """Return the next rows."""
        normals = np.empty((rows + rows % 2, len(self._generators), BUNDLE), dtype=np.float32)
        whole = len(normals) - len(normals) % _BLOCK
        blocks = normals[:whole].reshape(-1, _BLOCK, *normals.shape[1:])
        parts = np.split(blocks, range(_CACHED_BLOCKS, len(blocks), _CACHED_BLOCKS))
        for part in filter(np.size, [*parts, normals[None, whole:]]):
            for number, generator in enumerate(self._generators):
                _box_muller(generator, part[:, :, number])
        return normals[:rows].reshape(rows, len(self._generators) * BUNDLE)

    def scaled(self, variances: np.ndarray) -> np.ndarray:
        """Return a row for each variance."""
        normals = self.draw(len(variances))
        normals *= np.sqrt(variances).astype(np.float32)[:, None]
        return normals


def _box_muller(generator: np.random.BitGenerator, out: np.ndarray) -> None:
    """Fill blocks of even length, three times as fast as NumPy's ziggurat. Tails reach 6.7."""
    bits = generator.random_raw(out.size // 2).view(np.uint32)
    radii, angles = bits.astype(np.float32).reshape(len(out), 2, -1, BUNDLE).swapaxes(0, 1)
    radii = np.sqrt(-2 * np.log((radii + 0.5) * np.float32(2.0**-32)))
    angles *= np.float32(2 * np.pi * 2.0**-32)
    for half, wave in zip(np.split(out, 2, axis=1), (np.cos, np.sin), strict=True):
        np.multiply(radii, wave(angles), out=half)


@compiled
def keep_earlier(found: Array, first: int, neighbors: Array) -> None:
    """Copy the candidates that come before each point, of those from `first`, padded with −1."""
    for row in range(len(found)):
        taken = 0
        for candidate in found[row]:
            if candidate < first + row and taken < neighbors.shape[1]:
                neighbors[row, taken] = candidate
                taken += 1
        for member in range(taken, neighbors.shape[1]):
            neighbors[row, member] = -1


@compiled
def sweep(values: Array, neighbors: Array, weights: Array, deviations: Array) -> None:
    """Turn the last rows of `values` from standard normals into fields, which are its columns.

    The number of neighbours is a multiple of four.
    """
    first, total = len(values) - len(neighbors), np.empty(values.shape[1], dtype=values.dtype)
    for row in range(len(neighbors)):
        own, near, shares = values[first + row], neighbors[row], weights[row]
        for field in range(len(total)):
            total[field] = deviations[row] * own[field]
        for member in range(0, len(near), 4):
            one, two = values[near[member]], values[near[member + 1]]
            three, four = values[near[member + 2]], values[near[member + 3]]
            a, b, c, d = shares[member], shares[member + 1], shares[member + 2], shares[member + 3]
            for field in range(len(total)):
                total[field] += a * one[field] + b * two[field] + c * three[field] + d * four[field]
        for field in range(len(total)):
            own[field] = total[field]
