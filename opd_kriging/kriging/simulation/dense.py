"""Exact draws from the whole covariance matrix, which may be singular.

This is the triangular decomposition of Davis (1987), with pivoting.
"""

import copy
from collections.abc import Iterator

import numpy as np
from scipy.linalg import lapack

from ..gaussian import Joint
from .interface import Batch, Field

_DRAWN_AT_ONCE = 2**22


def covariance_root(covariance: np.ndarray) -> np.ndarray:
    """Return R with R·R' = `covariance`, by pivoted Cholesky. The argument is overwritten."""
    # Repeated points and error-free samples make the matrix singular as a matter of course.
    factor, pivots, rank, _ = lapack.dpstrf(covariance.T, lower=True, overwrite_a=True)
    root = np.empty((len(factor), rank))
    root[pivots - 1] = np.tril(factor[:, :rank])
    return root


def _quick_root(covariance: np.ndarray) -> np.ndarray | None:
    """Return a root in single precision, good to 1e-4 of the variance, unless there is none."""
    matrix = covariance.astype(np.float32)
    # Tiny numbers would become denormal ones, which are very slow.
    matrix[np.abs(matrix) < 1e-9 * matrix.diagonal().max()] = 0
    matrix.flat[:: len(matrix) + 1] *= 1 + 1e-4
    root, failure = lapack.spotrf(matrix.T, lower=True, overwrite_a=True)
    return None if failure else root


class _Normals:
    """A batch's normals. Once released they are drawn again on demand, from the same state."""

    def __init__(self, rng: np.random.Generator, shape: tuple[int, int]) -> None:
        self._start, self._shape = copy.deepcopy(rng), shape
        self.held: np.ndarray | None = rng.standard_normal(shape)

    def values(self) -> np.ndarray:
        held = self.held
        return copy.deepcopy(self._start).standard_normal(self._shape) if held is None else held


class DenseField(Field):
    """Holds a root of the covariance matrix. `noise` is the variance added to each row alone.

    A `quick` root serves for averages, which need not honour any one point exactly.
    """

    def __init__(self, joint: Joint, noise: np.ndarray | float, quick: bool = False) -> None:
        self.mean, covariance, self.microscale = joint
        covariance.flat[:: len(self.mean) + 1] += noise
        self.variance = np.maximum(np.diag(covariance), 0)
        root = _quick_root(covariance) if quick else None
        self._root = covariance_root(covariance) if root is None else root

    def batches(self, count: int, rng: np.random.Generator) -> Iterator[Batch]:
        """See `Field.batches`. Seeds are promised to keep their draws, so the order is fixed."""
        width = _DRAWN_AT_ONCE // len(self.mean)
        for start in range(0, count, width):
            stop = min(start + width, count)
            normals = _Normals(rng, (stop - start, self._root.shape[1]))
            yield Batch(slice(start, stop), normals)
            normals.held = None  # A lazy result keeps all its batches, but not their values.

    def errors(self, batch: Batch) -> np.ndarray:
        """See `Field.errors`."""
        return self._root @ batch.source.values().T.astype(self._root.dtype, copy=False)
