"""The chance that correlated standard normal variables are all below their limits.

scipy integrates one set of limits at a time, which takes minutes for a map. This is the same
method of Genz, on all rows at once: each variable in turn is drawn below its limit, given the
earlier ones, and the chances of those steps are multiplied.
"""

import functools

import numpy as np
from scipy.special import ndtr, ndtri
from scipy.stats import qmc

_POINTS, _ROWS_AT_ONCE = 128, 128
# Beyond this a normal chance is 0 or 1 in floating point.
_LARGEST_LIMIT = 38.0


def all_below(limits: np.ndarray, correlations: np.ndarray) -> np.ndarray:
    """Return the chance for each row of `limits`, to about 0.001. The matrix must be regular."""
    limits = limits.clip(-_LARGEST_LIMIT, _LARGEST_LIMIT)
    if limits.shape[1] == 1 or not len(limits):
        return ndtr(limits[:, 0])
    parts = np.split(limits, range(_ROWS_AT_ONCE, len(limits), _ROWS_AT_ONCE))
    return np.concatenate([_integrate(part, correlations) for part in parts])


def _integrate(limits: np.ndarray, correlations: np.ndarray) -> np.ndarray:
    # With the tightest limits first, the later steps vary little from point to point.
    order = np.argsort(limits, axis=1)
    roots = np.linalg.cholesky(correlations[order[:, :, None], order[:, None]])
    deviations = np.einsum("rii->ri", roots)
    limits = np.take_along_axis(limits, order, axis=1) / deviations
    roots = roots / deviations[:, :, None]
    points = _points(limits.shape[1] - 1)
    draws = np.empty((len(limits), *points.shape))
    product = step = ndtr(limits[:, :1])
    for last, uniforms in enumerate(points):
        ndtri(np.maximum(uniforms * step, 1e-300), out=draws[:, last])
        means = (roots[:, last + 1, None, : last + 1] @ draws[:, : last + 1])[:, 0]
        step = ndtr(limits[:, last + 1, None] - means)
        product = product * step
    return product.mean(axis=1)


@functools.cache
def _points(dimensions: int) -> np.ndarray:
    """Return Sobol points at the middles of their cells, a row for each dimension."""
    return (np.floor(qmc.Sobol(dimensions, seed=0).random(_POINTS).T * _POINTS) + 0.5) / _POINTS
