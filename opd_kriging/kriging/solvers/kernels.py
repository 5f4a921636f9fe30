"""Compiled kernels that solve many small kriging systems.

A system is too small to vectorise, so `LANES` of them are solved side by side: the last axis of
every work array runs over systems, and so does every innermost loop. A system holds a target's
neighbours and then the target, as a packed lower triangle. The kernels release the GIL and start
no threads, so they are safe inside any thread or process pool.
"""

from collections.abc import Callable
from typing import Any

import numba
import numpy as np

from ..covariance.tabulation import POSITION_BITS, POSITION_MASK, POSITION_SCALE, ROW_OFFSET

LANES = 32
Array = np.ndarray


def _compiled(function: Callable[..., Any]) -> Any:
    options: dict[str, Any] = {
        "nogil": True,
        "error_model": "numpy",
        "fastmath": {"contract", "reassoc", "nsz"},
    }
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:  # No folder is writable, so each process compiles for itself.
        return numba.njit(**options)(function)


@_compiled
def _look_up(table: Array, squared: Array, result: Array) -> None:
    """Evaluate a table from `tabulation` at squared distances."""
    flat, bits, values = table.reshape(-1), squared.reshape(-1).view(np.int64), result.reshape(-1)
    last = len(table) - 1
    for index in range(len(bits)):
        row = min(max((bits[index] >> POSITION_BITS) - ROW_OFFSET, 0), last)
        position = (bits[index] & POSITION_MASK) * POSITION_SCALE
        value = 0.0
        for power in range(5, -1, -1):
            value = value * position + flat[np.uint64(6 * row + power)]
        values[index] = value


@_compiled
def _gather(
    points: Array, noise: Array, targets: Array, neighbors: Array, start: int, local: Array
) -> None:
    """Copy three coordinates and the noise of each member of each system into `local`."""
    count = neighbors.shape[1]
    for lane in range(local.shape[2]):
        row = min(start + lane, len(targets) - 1)
        for member in range(count):
            index = neighbors[row, member]
            for axis in range(points.shape[1]):
                # A missing neighbour is put so far away that it gets no weight.
                local[axis, member, lane] = (
                    points[index, axis] if index >= 0 else (member + 1) * 1e30
                )
            local[3, member, lane] = noise[index]
        for axis in range(points.shape[1]):
            local[axis, count, lane] = targets[row, axis]


@_compiled
def _squared_distances(local: Array, squared: Array) -> None:
    pair = 0
    for first in range(local.shape[1]):
        for second in range(first + 1):
            for lane in range(local.shape[2]):
                east = local[0, first, lane] - local[0, second, lane]
                north = local[1, first, lane] - local[1, second, lane]
                up = local[2, first, lane] - local[2, second, lane]
                squared[pair, lane] = east * east + north * north + up * up
            pair += 1


@_compiled
def _subtract_products(matrix: Array, first: int, second: int, length: int, total: Array) -> None:
    """Subtract from `total` the dot product of two runs of entries."""
    one, other = np.uint64(first), np.uint64(second)
    step, two, three, four = np.uint64(1), np.uint64(2), np.uint64(3), np.uint64(4)
    for _ in range(length // 4):
        for lane in range(len(total)):
            total[lane] -= (
                matrix[one, lane] * matrix[other, lane]
                + matrix[one + step, lane] * matrix[other + step, lane]
                + matrix[one + two, lane] * matrix[other + two, lane]
                + matrix[one + three, lane] * matrix[other + three, lane]
            )
        one, other = one + four, other + four
    for _ in range(length % 4):
        for lane in range(len(total)):
            total[lane] -= matrix[one, lane] * matrix[other, lane]
        one, other = one + step, other + step


@_compiled
def _factorise(
    local: Array,
    squared: Array,
    correlations: Array,
    variances: Array,
    factor: Array,
    solved: Array,
) -> None:
    """Fill `factor` with the Cholesky factor, its diagonal inverted, and `solved` with results.

    `variances` are σ²η, σ²ξ, the σ²ξ that the target shares, and the least acceptable pivot.
    `solved` gets the kriging weights and then the explained variance, which is NaN for a singular
    system.
    """
    count, lanes = local.shape[1] - 1, local.shape[2]
    partial_sill, least = variances[0], variances[3]
    total = np.empty(lanes)
    for first in range(count + 1):
        row = first * (first + 1) // 2
        microscale = variances[1] if first < count else variances[2]
        for second in range(min(first + 1, count)):
            other, entry = second * (second + 1) // 2, row + second
            for lane in range(lanes):
                shared = microscale if squared[entry, lane] == 0 else 0.0
                total[lane] = partial_sill * correlations[entry, lane] + shared
            _subtract_products(factor, row, other, second, total)
            if second < first:
                for lane in range(lanes):
                    factor[entry, lane] = total[lane] * factor[other + second, lane]
            else:
                for lane in range(lanes):
                    pivot = total[lane] + local[3, first, lane]
                    factor[entry, lane] = 1 / np.sqrt(pivot) if pivot > least else np.nan
    row = count * (count + 1) // 2
    total.fill(0)
    _subtract_products(factor, row, row, count, total)
    for member in range(count + 1):
        for lane in range(lanes):
            solved[member, lane] = factor[row + member, lane] if member < count else -total[lane]
    _solve_backward(factor, solved, count)


@_compiled
def _solve_backward(factor: Array, vector: Array, count: int) -> None:
    known = np.empty(vector.shape[1])
    for first in range(count - 1, -1, -1):
        row = first * (first + 1) // 2
        for lane in range(len(known)):
            known[lane] = vector[first, lane] * factor[row + first, lane]
            vector[first, lane] = known[lane]
        for second in range(first):
            for lane in range(len(known)):
                vector[second, lane] -= factor[row + second, lane] * known[lane]


@_compiled
def _solve_forward(factor: Array, vector: Array, count: int) -> None:
    known = np.empty(vector.shape[1])
    for first in range(count):
        for lane in range(len(known)):
            known[lane] = vector[first, lane] * factor[first * (first + 3) // 2, lane]
            vector[first, lane] = known[lane]
        for second in range(first + 1, count):
            entry = second * (second + 1) // 2 + first
            for lane in range(len(known)):
                vector[second, lane] -= factor[entry, lane] * known[lane]


@_compiled
def _workspace(count: int) -> tuple[Array, Array, Array, Array, Array]:
    pairs = (count + 1) * (count + 2) // 2
    packed = np.zeros((3, pairs, LANES))
    return (
        np.zeros((4, count + 1, LANES)),
        packed[0],
        packed[1],
        packed[2],
        np.zeros((count + 1, LANES)),
    )


@_compiled
def kriging_weights(
    points: Array, noise: Array, targets: Array, neighbors: Array, table: Array, variances: Array
) -> tuple[Array, Array]:
    """Return each target's weights on its neighbours, and the variance that they explain."""
    count = neighbors.shape[1]
    weights, explained = np.empty(neighbors.shape), np.empty(len(targets))
    local, squared, correlations, factor, solved = _workspace(count)
    for start in range(0, len(targets), LANES):
        _gather(points, noise, targets, neighbors, start, local)
        _squared_distances(local, squared)
        _look_up(table, squared, correlations)
        _factorise(local, squared, correlations, variances, factor, solved)
        for lane in range(min(LANES, len(targets) - start)):
            explained[start + lane] = solved[count, lane]
            for member in range(count):
                weights[start + lane, member] = solved[member, lane]
    return weights, explained


@_compiled
def _adjoint(
    columns: Array,
    noise: Array,
    sill: float,
    first: int,
    neighbors: Array,
    factor: Array,
    contrast: Array,
    adjoint: Array,
) -> None:
    """Find u and g such that a change dK in a system changes its term by g'·dK·u.

    The term is log d + |e|²/d, for the conditional variance d and the kriging errors e of the
    target's columns. `contrast` comes in as `solved` and leaves as u = (−weights, 1).
    """
    count, lanes = neighbors.shape[1], contrast.shape[1]
    pull = np.zeros(lanes)
    adjoint.fill(0)
    for lane in range(len(neighbors)):
        variance = sill + noise[first + lane] - contrast[count, lane]
        pull[lane] = 1 / variance
        for column in range(columns.shape[1]):
            error = columns[first + lane, column]
            for member in range(count):
                error -= contrast[member, lane] * columns[neighbors[lane, member], column]
            pull[lane] -= (error / variance) ** 2
            error *= -2 / variance
            for member in range(count):
                if neighbors[lane, member] >= 0:
                    adjoint[member, lane] += error * columns[neighbors[lane, member], column]
    _solve_forward(factor, adjoint, count)
    _solve_backward(factor, adjoint, count)
    for member in range(count + 1):
        for lane in range(lanes):
            contrast[member, lane] = -contrast[member, lane] if member < count else 1.0
            adjoint[member, lane] += pull[lane] * contrast[member, lane]


@_compiled
def _pair_weights(contrast: Array, adjoint: Array, weights: Array) -> None:
    pair = 0
    for first in range(len(contrast)):
        for second in range(first + 1):
            share = 0.5 if first == second else 1.0
            for lane in range(contrast.shape[1]):
                weights[pair, lane] = share * (
                    contrast[first, lane] * adjoint[second, lane]
                    + contrast[second, lane] * adjoint[first, lane]
                )
            pair += 1


@_compiled
def _dot(first: Array, second: Array) -> float:
    one, other, total = first.reshape(-1), second.reshape(-1), 0.0
    for index in range(len(one)):
        total += one[index] * other[index]
    return total


@_compiled
def _coincident_sum(weights: Array, squared: Array) -> float:
    one, other, total = weights.reshape(-1), squared.reshape(-1), 0.0
    for index in range(len(one)):
        total += one[index] if other[index] == 0 else 0.0
    return total


@_compiled
def _add_directions(
    local: Array, squared: Array, weights: Array, slopes: Array, vertical_axis: int, sums: Array
) -> None:
    minor = vertical = shear = 0.0
    pair = 0
    for first in range(local.shape[1]):
        for second in range(first + 1):
            for lane in range(local.shape[2]):
                along = local[0, first, lane] - local[0, second, lane]
                across = local[1, first, lane] - local[1, second, lane]
                up = local[vertical_axis, first, lane] - local[vertical_axis, second, lane]
                weight = weights[pair, lane] * slopes[pair, lane] / (squared[pair, lane] + 1e-200)
                minor += weight * across * across
                vertical += weight * up * up
                shear += weight * along * across
            pair += 1
    sums[3] += minor
    sums[4] += vertical
    sums[5] += shear


@_compiled
def likelihood_sensitivities(
    points: Array,
    noise: Array,
    columns: Array,
    first: int,
    neighbors: Array,
    tables: Array,
    variances: Array,
    directional: bool,
) -> Array:
    """Sum the fields of `Sensitivities`, the last five per unit of partial sill.

    `neighbors` belong to consecutive rows from `first`. `tables` holds the correlation, its slope
    and, if wanted, its derivative in the smoothness.
    """
    sums = np.zeros(7)
    local, squared, values, factor, contrast = _workspace(neighbors.shape[1])
    adjoint, targets = np.empty_like(contrast), points[first : first + len(neighbors)]
    sill = variances[0] + variances[1]
    for start in range(0, len(neighbors), LANES):
        _gather(points, noise, targets, neighbors, start, local)
        _squared_distances(local, squared)
        _look_up(tables[0], squared, values)
        _factorise(local, squared, values, variances, factor, contrast)
        batch = neighbors[start : start + LANES]
        _adjoint(columns, noise, sill, first + start, batch, factor, contrast, adjoint)
        weights = factor  # The factor has served, and reusing it keeps the work in cache.
        _pair_weights(contrast, adjoint, weights)
        sums[0] += _dot(weights, values)
        sums[1] += _coincident_sum(weights, squared)
        _look_up(tables[1], squared, values)
        sums[2] += _dot(weights, values)
        if directional:
            _add_directions(local, squared, weights, values, points.shape[1] - 1, sums)
        if len(tables) > 2:
            _look_up(tables[2], squared, values)
            sums[6] += _dot(weights, values)
    return sums
