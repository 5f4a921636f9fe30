"""Draws from a joint normal distribution whose covariance may be singular."""

import numpy as np
from scipy.linalg import lapack


def covariance_root(covariance: np.ndarray) -> np.ndarray:
    """Return R with R·R' = `covariance`, by pivoted Cholesky. The argument is overwritten."""
    # Repeated points and error-free samples make the matrix singular as a matter of course.
    factor, pivots, rank, _ = lapack.dpstrf(covariance.T, lower=True, overwrite_a=True)
    root = np.empty((len(factor), rank))
    root[pivots - 1] = np.tril(factor[:, :rank])
    return root


def draw(mean: np.ndarray, root: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """Return `count` draws as columns."""
    draws = root @ rng.standard_normal((count, root.shape[1])).T
    draws += mean[:, None]
    return draws
