"""Undo a warp, and average Y over Gaussian noise on its scale.

An error must not change the mean, so the true value at W is the mean of the measurements there. In
the same way, a point of an area stands for the mean over the white noise.
"""

import functools
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy.special import log_ndtr, logsumexp, ndtr

from ...warp import Warp

# So far out that no draw goes beyond, as np.interp does not continue a line.
FAR = 1e4
_POINTS, _LARGEST_LOG = 256, 300
# How far log Y would have gone beyond the ceiling, and how far it goes, so that draws still differ.
_BEYOND, _LEFT = np.array([0, 5, FAR / 2]), np.array([0, 0.25, 0.5])
_TOLERANCE, _MOST_POINTS, _TRIED = 0.003, 32, 2001
_KNOTS, _LEVEL_STEP = 2048, 0.008
_DEVIATIONS = 6


@dataclass(frozen=True)
class Warps:
    """Rising broken lines, one to a row of `logs` and `warped`, whose ends are `FAR` out."""

    logs: np.ndarray
    warped: np.ndarray

    def forward(self, logs: np.ndarray) -> np.ndarray:
        """Return W with a column for each warp, for logs that have one column or as many."""
        logs = np.broadcast_to(logs.reshape(len(logs), -1), (len(logs), len(self.logs)))
        return _by_column(logs, self.logs, self.warped)

    def inverse(self, warped: np.ndarray) -> np.ndarray:
        """Return log Y for values of W that have a column for each warp."""
        return _by_column(warped, self.warped, self.logs)

    def between(self, floor: float, ceiling: float) -> Self:
        """Return warps under which log Y all but stops at the `floor` and at any `ceiling`."""
        ceiling = min(ceiling, _LARGEST_LOG)
        kept = (floor < self.logs[0]) & (self.logs[0] < ceiling)
        low, high = self.forward(floor - _BEYOND[::-1]).T, self.forward(ceiling + _BEYOND).T
        logs = np.r_[floor - _LEFT[::-1], self.logs[0, kept], ceiling + _LEFT]
        warped = np.hstack([low, self.warped[:, kept], high])
        return type(self)(np.broadcast_to(logs, warped.shape), warped)


def _by_column(values: np.ndarray, inputs: np.ndarray, outputs: np.ndarray) -> np.ndarray:
    found = np.empty(values.shape[::-1])
    for row, *line in zip(found, values.T, inputs, outputs, strict=True):
        row[:] = np.interp(*line)
    return found.T


class NoiseAverager:
    """Finds log E(Y) over Gaussian noise in W, for each of some `variances`, on an even `grid`."""

    def __init__(self, low: float, high: float, variances: np.ndarray) -> None:
        self.grid, self.step = np.linspace(low, max(high, low + 1e-6), _POINTS, retstep=True)
        # Y grows exponentially, which moves the noise that matters up by about its variance.
        reach = 5 * np.sqrt(variances.max()) + 3 * variances.max()
        margin = min(int(reach / self.step), 4 * _POINTS)
        self._wider = low + self.step * np.arange(-margin, _POINTS + margin)
        squares = np.subtract.outer(self.grid, self._wider) ** 2
        scales = np.maximum(variances, 1e-4 * self.step**2)[:, None, None]
        self._weights = np.exp(np.maximum(-squares / (2 * scales), -200))
        self._weights /= self._weights.sum(axis=2, keepdims=True)

    def table(self, warps: Warps) -> np.ndarray:
        """Return an array of shape (variances, grid, warps)."""
        logs = warps.inverse(np.repeat(self._wider[:, None], len(warps.logs), axis=1))
        middle = logs[len(logs) // 2]
        return np.log(self._weights @ np.exp(np.clip(logs - middle, -60, 60))) + middle

    def smoothed(self, warps: Warps) -> Warps:
        """Return the warps that take log E(Y), over the first variance, to W."""
        logs = self.table(warps)[0]
        first, last = ((logs[end] - logs[end - 1]) * FAR / self.step for end in (1, -1))
        logs = np.vstack([logs[0] - first, logs, logs[-1] + last]).T
        warped = np.r_[self.grid[0] - FAR, self.grid, self.grid[-1] + FAR]
        return Warps(logs, np.broadcast_to(warped, logs.shape))


def log_mean(warp: Warp, means: np.ndarray, variances: np.ndarray | float) -> np.ndarray:
    """Return log E(Y) for a Gaussian W, as a sum of one log-normal moment for each piece."""
    means, variances = means[..., None], np.maximum(variances, 1e-24)[..., None]
    deviations, rises = np.sqrt(variances), 1 / warp.slopes
    edges = np.r_[-np.inf, warp.warped[1:-1], np.inf]
    low, high = (
        (side - means) / deviations - rises * deviations for side in (edges[:-1], edges[1:])
    )
    low, high = np.where(low > 0, (-high, -low), (low, high))  # Small tails keep their digits.
    upper = log_ndtr(high)
    masses = upper + np.log(-np.expm1(np.minimum(log_ndtr(low) - upper, -1e-300)))
    lines = warp.logs[:-1] + rises * (means - warp.warped[:-1]) + rises**2 * variances / 2
    return logsumexp(lines + masses, axis=-1)


def warp_of_true_values(warp: Warp, error_variance: float) -> Warp:
    """Return the warp that takes the log of the true value to W."""
    deviation, rises = np.sqrt(error_variance), 1 / warp.slopes
    # Beyond this, the errors that matter meet only an outer piece.
    reach = 5 * deviation + error_variance * (1 + rises[[0, -1]].max())
    warped = np.union1d(
        np.linspace(warp.warped[0] - reach, warp.warped[-1] + reach, _TRIED),
        warp.warped + error_variance / 2,
    )
    warped = warped[np.diff(warped, prepend=-np.inf) > 1e-9]
    logs = log_mean(warp, warped - error_variance / 2, error_variance)

    kept = np.array([0, len(logs) - 1])
    while len(kept) < _MOST_POINTS:
        gaps = np.abs(np.interp(warped, warped[kept], logs[kept]) - logs)
        if gaps.max() < _TOLERANCE:
            break
        kept = np.union1d(kept, [gaps.argmax()])
    ends = warped[[0, -1]] + [-1, 1], logs[[0, -1]] + rises[[0, -1]] * [-1, 1]
    return Warp(
        np.r_[ends[1][0], logs[kept], ends[1][1]], np.r_[ends[0][0], warped[kept], ends[0][1]]
    )


class MicroscaleMeans:
    """E(Y) over the white noise at the sites of a field with these moments, under one warp.

    Under a warp that bends it is read from a table, which is good to about 1e-4.
    """

    def __init__(
        self, warp: Warp, mean: np.ndarray, variance: np.ndarray, microscale: np.ndarray
    ) -> None:
        self._warp, self._microscale = warp, microscale
        reach = _DEVIATIONS * np.sqrt(variance + microscale) + 1e-6
        self._span = (mean - reach).min(), (mean + reach).max()

    def __call__(self, rows: slice, warped: np.ndarray) -> np.ndarray:
        """Return E(Y) for draws of the rest of W at some rows."""
        if self._warp.is_identity:
            return np.exp(warped + self._microscale[rows, None] / 2)
        if not self._microscale.any():
            return np.exp(self._warp.inverse(warped))
        return self._table(rows, warped)

    @functools.cached_property
    def _table(self) -> "MeanTable":
        grid, deviations = np.linspace(*self._span, _KNOTS), np.sqrt(self._microscale)
        levels, places = levels_of(deviations, int(np.ptp(deviations) / _LEVEL_STEP) + 2)
        logs = log_mean(self._warp, grid, levels[:, None] ** 2)
        return MeanTable(logs[..., None], grid, places)


class MeanTable:
    """Reads E(Y) from `logs` of shape (levels of noise, even `grid` of W, warps).

    `places` says where each site's noise lies among the levels. One warp may serve all draws.
    """

    def __init__(self, logs: np.ndarray, grid: np.ndarray, places: np.ndarray) -> None:
        self._levels, self._points, self._width = logs.shape
        self._first, self._step, self._places = float(grid[0]), float(grid[1] - grid[0]), places
        # Single precision halves the traffic, and suits any unit of y once the middle is taken out.
        self._middle = float(np.median(logs[0, len(grid) // 2]))
        self._logs = (logs - self._middle).astype(np.float32).ravel()
        self._rises = np.diff(logs, axis=1, append=logs[:, -1:]).astype(np.float32).ravel()

    def __call__(self, rows: slice, warped: np.ndarray) -> np.ndarray:
        """Return E(Y) for draws of the rest of W at some rows, with a column for each warp."""
        table, points, width = self._logs, self._points, self._width
        along = ((warped - self._first) / self._step).astype(np.float32, copy=False)
        cells = np.floor(np.clip(along, 0, points - 2))
        along -= cells  # Beyond the table, its last step goes on.
        across, level = np.modf(self._places[rows, None])
        entries = cells.astype(np.intp)
        entries *= width
        entries += np.arange(width) + level.astype(np.intp) * (points * width)
        logs = table.take(entries)
        along *= self._rises.take(entries)
        if self._levels > 1:
            along += across.astype(np.float32) * (table[points * width :].take(entries) - logs)
        logs += along
        return np.exp(logs + self._middle, dtype=float)


def levels_of(values: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Return up to `count` even levels that span the values, and where each lies among them."""
    levels = np.linspace(values.min(), values.max(), count if np.ptp(values) else 1)
    return levels, np.interp(values, levels, np.arange(len(levels))) * (1 - 1e-9)


def measurement_error(
    warp: Warp | None, mean: np.ndarray, variance: np.ndarray, error_variance: Any
) -> tuple[Any, Any]:
    """Return what an error on the log scale takes from W's mean, and adds to its variance."""
    if warp is None or warp.is_identity or not np.any(error_variance):
        return error_variance / 2, error_variance
    # The error is divided by the slopes that W is likely to meet.
    spread = np.sqrt(variance + error_variance + 1e-300)
    beyond = ndtr((mean[:, None] - warp.warped[1:-1]) / spread[:, None])
    rise, squared = (
        slopes[0] + beyond @ np.diff(slopes) for slopes in (1 / warp.slopes, warp.slopes**-2)
    )
    return error_variance / (2 * rise), error_variance / squared
