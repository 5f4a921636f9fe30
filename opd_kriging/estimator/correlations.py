"""Correlation matrices that are put together from pairs, each with rows of its own."""

import numpy as np

FEWEST_PAIRS = 10
_SMALLEST_EIGENVALUE = 1e-6


def nearest_correlations(matrix: np.ndarray) -> np.ndarray:
    """Return the matrix, changed if need be so that some variables could have it."""
    values, axes = np.linalg.eigh(matrix)
    if values.min() >= _SMALLEST_EIGENVALUE:
        return matrix
    mended = (axes * np.maximum(values, _SMALLEST_EIGENVALUE)) @ axes.T
    deviations = np.sqrt(np.diag(mended))
    return mended / np.outer(deviations, deviations)
