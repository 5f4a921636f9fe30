"""Compiled kernels that solve many small kriging systems.

A system is too small to vectorise, so `LANES` of them are solved side by side: the last axis of
every work array runs over systems, and so does every innermost loop. A system holds a target's
neighbours and then the target, as a packed lower triangle. The kernels release the GIL and start
no threads, so they are safe inside any thread or process pool.
"""

import logging
from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from numba.core import event

from ..covariance.correlations import POSITION_BITS, POSITION_MASK, POSITION_SCALE, ROW_OFFSET

_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"contract", "reassoc", "nsz"},
    "no_cfunc_wrapper": True,
}
# Only other kernels call these, and leaving out their Python entry saves much compiling.
_INNER_OPTIONS: dict[str, Any] = _OPTIONS | {"no_cpython_wrapper": True}
inner: Any = numba.njit(**_INNER_OPTIONS)
LANES = 32
Array = np.ndarray


def compiled(function: Callable[..., Any]) -> Any:
    """Compile a kernel, and cache it on disk where that is possible."""
    try:
        return numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:  # No folder is writable, so each process compiles for itself.
        return numba.njit(**_OPTIONS)(function)


class _Notice(event.Listener):
    """Hears of each compilation. A kernel that comes from the cache causes none."""

    given = False

    def on_start(self, started: event.Event) -> None:
        module = getattr(started.data["dispatcher"], "__module__", "")
        if not self.given and module.startswith("opd_kriging."):
            self.given = True
            # It is no warning about the results, so it must not fail under warnings as errors.
            logging.getLogger("opd_kriging").warning(
                "opd_kriging is compiling its code for large surveys and fields, which takes "
                "10 to 20 seconds. The result is kept for later runs."
            )

    def on_end(self, ended: event.Event) -> None:
        """Say nothing more."""


event.register("numba:compile", _Notice())


@inner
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


@inner
def _gather(points: Array, targets: Array, neighbors: Array, start: int, local: Array) -> None:
    """Copy the coordinates of each member of each system into `local`."""
    count = neighbors.shape[1]
    for lane in range(local.shape[2]):
        row = min(start + lane, len(neighbors) - 1)
        for member in range(count):
            index = neighbors[row, member]
            for axis in range(points.shape[1]):
                # A missing neighbour is put so far away that it gets no weight.
                local[axis, member, lane] = (
                    points[index, axis] if index >= 0 else (member + 1) * 1e30
                )
        for axis in range(points.shape[1]):
            local[axis, count, lane] = targets[row, axis]


@inner
def _squared_distances(local: Array, squared: Array) -> None:
    pair = 0
    for first in range(local.shape[1]):
        for second in range(first + 1):
            for lane in range(local.shape[2]):
                east = local[0, first, lane] - local[0, second, lane]
                north = local[1, first, lane] - local[1, second, lane]
                up = local[2, first, lane] - local[2, second, lane]
                squared[pair, lane] = east * east + north * north + up * up
            if len(local) > 3:
                for lane in range(local.shape[2]):
                    squared[pair, lane] += (local[3, first, lane] - local[3, second, lane]) ** 2
            pair += 1


@inner
def _correlate(
    points: Array,
    targets: Array,
    neighbors: Array,
    start: int,
    tables: Array,
    local: Array,
    squared: Array,
    correlations: Array,
) -> None:
    """Fill the last three arrays, a layer for each structure, for the systems from `start`."""
    for part in range(len(points)):
        _gather(points[part], targets[part], neighbors, start, local[part])
        _squared_distances(local[part], squared[part])
        _look_up(tables[part], squared[part], correlations[part])


@inner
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


@inner
def _factorise(
    noise: Array,
    neighbors: Array,
    squared: Array,
    correlations: Array,
    sills: Array,
    variances: Array,
    factor: Array,
    solved: Array,
) -> None:
    """Fill `factor` with the Cholesky factor, its diagonal inverted, and `solved` with results.

    `neighbors` are those of these systems alone. `variances` are σ²ξ, the σ²ξ that the target
    shares, and the least acceptable pivot. `solved` gets the kriging weights and then the explained
    variance, which is NaN for a singular system.
    """
    count, lanes, least = neighbors.shape[1], solved.shape[1], variances[2]
    for lane in range(lanes):  # Until the results come, `solved` holds each member's noise.
        for member in range(count):
            solved[member, lane] = noise[neighbors[min(lane, len(neighbors) - 1), member]]
    partial_sill = sills[0]
    total = np.empty(lanes)
    for first in range(count + 1):
        row = first * (first + 1) // 2
        microscale = variances[0] if first < count else variances[1]
        for second in range(min(first + 1, count)):
            other, entry = second * (second + 1) // 2, row + second
            for lane in range(lanes):
                shared = microscale if squared[entry, lane] == 0 else 0.0
                total[lane] = partial_sill * correlations[0, entry, lane] + shared
            for part in range(1, len(sills)):
                sill = sills[part]
                for lane in range(lanes):
                    total[lane] += sill * correlations[part, entry, lane]
            _subtract_products(factor, row, other, second, total)
            if second < first:
                for lane in range(lanes):
                    factor[entry, lane] = total[lane] * factor[other + second, lane]
            else:
                for lane in range(lanes):
                    pivot = total[lane] + solved[first, lane]
                    factor[entry, lane] = 1 / np.sqrt(pivot) if pivot > least else np.nan
    row = count * (count + 1) // 2
    total.fill(0)
    _subtract_products(factor, row, row, count, total)
    for member in range(count + 1):
        for lane in range(lanes):
            solved[member, lane] = factor[row + member, lane] if member < count else -total[lane]
    _solve_backward(factor, solved, count)


@inner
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


@inner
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


@inner
def _workspace(points: Array, count: int) -> tuple[Array, Array, Array, Array, Array]:
    parts, pairs = len(points), (count + 1) * (count + 2) // 2
    return (
        np.zeros((parts, max(points.shape[2], 3), count + 1, LANES)),
        np.zeros((parts, pairs, LANES)),
        np.zeros((parts, pairs, LANES)),
        np.zeros((pairs, LANES)),
        np.zeros((count + 1, LANES)),
    )


@compiled
def kriging_weights(
    points: Array,
    noise: Array,
    targets: Array,
    neighbors: Array,
    tables: Array,
    sills: Array,
    variances: Array,
) -> tuple[Array, Array]:
    """Return each target's weights on its neighbours, and the variance that they explain.

    `points`, `targets`, `tables` and `sills` have a layer for each structure.
    """
    count = neighbors.shape[1]
    weights, explained = np.empty(neighbors.shape), np.empty(len(neighbors))
    local, squared, correlations, factor, solved = _workspace(points, count)
    for start in range(0, len(neighbors), LANES):
        batch = neighbors[start : start + LANES]
        _correlate(points, targets, neighbors, start, tables, local, squared, correlations)
        _factorise(noise, batch, squared[0], correlations, sills, variances, factor, solved)
        for lane in range(len(batch)):
            explained[start + lane] = solved[count, lane]
            for member in range(count):
                weights[start + lane, member] = solved[member, lane]
    return weights, explained


@inner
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


@inner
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


@inner
def _dot(first: Array, second: Array) -> float:
    one, other, total = first.reshape(-1), second.reshape(-1), 0.0
    for index in range(len(one)):
        total += one[index] * other[index]
    return total


@inner
def _add_diagonal(
    weights: Array, noise_slopes: Array, first: int, neighbors: Array, sums: Array
) -> None:
    """Add the derivatives in the nugget and in the common error."""
    count = neighbors.shape[1]
    for lane in range(len(neighbors)):
        for member in range(count + 1):
            row = neighbors[lane, member] if member < count else first + lane
            sums[0] += weights[member * (member + 3) // 2, lane]
            sums[1] += weights[member * (member + 3) // 2, lane] * noise_slopes[row]


@inner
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
    sums[2] += minor
    sums[3] += vertical
    sums[4] += shear


@compiled
def likelihood_sensitivities(
    points: Array,
    noise: Array,
    noise_slopes: Array,
    columns: Array,
    first: int,
    neighbors: Array,
    targets: Array,
    tables: Array,
    sills: Array,
    variances: Array,
    directional: bool,
) -> Array:
    """Return the sums from which `Sensitivities` are read, a row for each structure.

    One more row starts with the nugget's and the common error's.
    `neighbors` and `targets` belong to consecutive rows from `first`. `tables` holds the
    correlations, their slopes and, if wanted, their derivatives in the smoothness.
    """
    sums = np.zeros((len(points) + 1, 6))
    local, squared, values, factor, contrast = _workspace(points, neighbors.shape[1])
    adjoint, sill = np.empty_like(contrast), variances[0]
    for part in range(len(sills)):
        sill += sills[part]
    for start in range(0, len(neighbors), LANES):
        batch = neighbors[start : start + LANES]
        _correlate(points, targets, neighbors, start, tables[0], local, squared, values)
        _factorise(noise, batch, squared[0], values, sills, variances, factor, contrast)
        _adjoint(columns, noise, sill, first + start, batch, factor, contrast, adjoint)
        weights = factor  # The factor has served, and reusing it keeps the work in cache.
        _pair_weights(contrast, adjoint, weights)
        _add_diagonal(weights, noise_slopes, first + start, batch, sums[len(points)])
        for part in range(len(points)):
            row, lags, found = sums[part], squared[part], values[part]
            row[0] += _dot(weights, found)
            _look_up(tables[1, part], lags, found)
            row[1] += _dot(weights, found)
            if directional:
                _add_directions(local[part], lags, weights, found, points.shape[2] - 1, row)
            if len(tables) > 2:
                _look_up(tables[2, part], lags, found)
                row[5] += _dot(weights, found)
    return sums
