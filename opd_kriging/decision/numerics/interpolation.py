"""Evaluate a costly, piecewise smooth function on many rows by adaptive Chebyshev interpolation."""

import functools
from collections.abc import Callable, Sequence

import numpy as np
from numpy.polynomial import chebyshev

_BATCH, _NODES, _TOLERANCE = 4096, 20, 1e-10


def is_constant(values: np.ndarray) -> bool:
    """Tell whether `values` differ by rounding alone."""
    return bool(np.ptp(values) <= 1e-14 * np.abs(values).max())


def interpolated(
    function: Callable[..., np.ndarray], columns: Sequence[np.ndarray], few: int = 0
) -> np.ndarray:
    """Return `function(*columns)`, of shape (rows, outputs), to about 1e-10.

    The box that holds the rows is halved until a polynomial fits the function on it, or until it
    holds so few rows that evaluating them is cheaper: `few`, or twice the polynomial's nodes.
    """
    size = len(columns[0])
    varying = [index for index, column in enumerate(columns) if not is_constant(column)]
    if not varying:
        return np.repeat(function(*(column[:1] for column in columns)), size, axis=0)
    if size <= max(few, 2 * _NODES ** len(varying)):
        return function(*columns)

    centres = [(column.max() + column.min()) / 2 for column in columns]
    radii = [np.ptp(column) / 2 for column in columns]
    axes = [
        centres[index]
        + radii[index] * (chebyshev.chebpts2(_NODES) if index in varying else np.zeros(1))
        for index in range(len(columns))
    ]
    values = function(*(axis.ravel() for axis in np.meshgrid(*axes, indexing="ij")))
    unbounded = (values == -np.inf).all(axis=0)
    values[:, unbounded] = 0
    coefficients, errors = _expand(values.reshape([_NODES] * len(varying) + [-1]))

    if errors.max() <= _TOLERANCE:
        scaled = [(columns[index] - centres[index]) / radii[index] for index in varying]
        result = _evaluate(coefficients, scaled)
        result[:, unbounded] = -np.inf
        return result
    split = varying[int(errors.argmax())]
    left = columns[split] <= centres[split]
    result = np.empty((size, values.shape[1]))
    for half in (left, ~left):
        result[half] = interpolated(function, [column[half] for column in columns], few)
    return result


def _expand(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the Chebyshev coefficients, and an estimate of the error along each axis."""
    axes = range(values.ndim - 1)
    finite = np.isfinite(values)
    if not finite.all():
        return values, np.array([1.0 + np.diff(finite, axis=axis).sum() for axis in axes])
    for axis in axes:
        values = np.moveaxis(np.tensordot(to_coefficients(len(values)), values, (1, axis)), 0, axis)
    return values, np.array([np.abs(np.take(values, [-2, -1], axis)).max() for axis in axes])


@functools.cache
def to_coefficients(node_count: int) -> np.ndarray:
    """Return the matrix that takes values at Chebyshev points, ends included, to coefficients."""
    return np.linalg.inv(chebyshev.chebvander(chebyshev.chebpts2(node_count), node_count - 1))


def _evaluate(coefficients: np.ndarray, scaled: list[np.ndarray]) -> np.ndarray:
    result, node_count = np.empty((len(scaled[0]), coefficients.shape[-1])), len(coefficients)
    for start in range(0, len(result), _BATCH):
        rows = slice(start, start + _BATCH)
        bases = [chebyshev.chebvander(column[rows], node_count - 1) for column in scaled]
        partial = bases[0] @ coefficients.reshape(node_count, -1)
        for basis in bases[1:]:
            partial = np.einsum("rn,rnk->rk", basis, partial.reshape(len(basis), node_count, -1))
        result[rows] = partial
    return result
