"""Unconditional fields of one structure, each point drawn given its nearest predecessors.

The points come in stages that each cover the whole region, ever more finely. The first stage, the
head, is drawn exactly. A structure has no noise, so near neighbours screen off the rest well. That
is not so for a sum of structures or with a nugget, which is why each is drawn apart.
"""

from collections.abc import Callable

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from ...threads import map_chunks
from .. import geometry
from ..covariance.process import Structure
from ..solvers.kernels import kriging_weights
from ..solvers.neighbors import build_tree, nearest
from . import kernels
from .dense import covariance_root
from .normals import Normals

NEIGHBORS = 28
# A few more are searched, as some of a stage's points come later.
_SEARCHED = 33
_CHUNK = 2048
# The share of white noise that keeps the systems of a very smooth structure solvable.
_JITTER = 1e-8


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

    def draw_head(self, normals: Normals) -> np.ndarray:
        """Return exact draws at the head."""
        return self._root @ normals.draw(self._root.shape[1])

    def extend(self, head: np.ndarray, normals: Normals) -> np.ndarray:
        """Return draws at all points, given those at the head."""
        values = normals.draw(len(head) + len(self._neighbors))
        values[: len(head)] = head
        kernels.sweep(values, self._neighbors, self._weights, self._deviations)
        return values

    def _solve(self, points: np.ndarray, jitter: np.ndarray, tree: KDTree, run: slice) -> int:
        """Find the weights of some points of one stage, and return their number."""
        rows = slice(run.start - len(self._head), run.stop - len(self._head))
        unit = self._structure.correlation.table("value")[None], np.ones(1), np.zeros(3)
        neighbors = self._neighbors[rows]
        kernels.keep_earlier(nearest(tree, points[run], _SEARCHED)[1], run.start, neighbors)
        self._weights[rows], explained = kriging_weights(
            points[None], jitter, points[None, run], neighbors, *unit
        )
        variances = self._structure.partial_sill * np.maximum(1 + _JITTER - explained, 0)
        self._deviations[rows] = np.sqrt(variances)
        np.maximum(neighbors, 0, out=neighbors)  # A missing neighbour has no weight.
        return len(neighbors)
