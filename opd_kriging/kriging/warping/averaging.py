"""Undo a warp, and average Y over Gaussian noise on its scale.

An error must not change the mean, so the true value at W is the mean of the measurements there. In
the same way, a point of an area stands for the mean over the white noise.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import log_ndtr, logsumexp

from ...decision.predictive.warped.blocks import mean_over_microscale
from ...warp import Warp
from ..simulation.interface import Field

# So far out that no draw goes beyond, as np.interp does not continue a line.
FAR = 1e4
_POINTS = 256
# How far log Y would have gone beyond the ceiling, and how far it goes, so that draws still differ.
_BEYOND, _LEFT = np.array([0, 5, FAR / 2]), np.array([0, 0.25, 0.5])
_TOLERANCE, _MOST_POINTS, _TRIED = 0.003, 32, 2001
_KNOTS, _LEVELS = 2048, 64
_DEVIATIONS = 6


@dataclass(frozen=True)
class Warps:
    """Rising broken lines, one to a row of `logs` and `warped`, whose ends are `FAR` out."""

    logs: np.ndarray
    warped: np.ndarray

    def forward(self, logs: np.ndarray) -> np.ndarray:
        """Return W for some values of log Y, with a column for each warp."""
        return np.transpose(
            [np.interp(logs, *line) for line in zip(self.logs, self.warped, strict=True)]
        )

    def inverse(self, warped: np.ndarray) -> np.ndarray:
        """Return log Y for values of W that have a column for each warp."""
        logs = np.empty(warped.shape[::-1])
        for row, *line in zip(logs, warped.T, self.warped, self.logs, strict=True):
            row[:] = np.interp(*line)
        return logs.T

    def under(self, ceiling: float) -> Self:
        """Return warps under which log Y all but stops at `ceiling`."""
        if ceiling == np.inf:
            return self
        kept, at = self.logs[0] < ceiling, self.forward(ceiling + _BEYOND).T
        ends = np.broadcast_to(ceiling + _LEFT, at.shape)
        return type(self)(
            np.hstack([self.logs[:, kept], ends]), np.hstack([self.warped[:, kept], at])
        )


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
    centres = warped[:, None] - error_variance / 2
    edges = np.r_[-np.inf, warp.warped[1:-1], np.inf]
    low, high = (
        (side - centres) / deviation - rises * deviation for side in (edges[:-1], edges[1:])
    )
    low, high = np.where(low > 0, (-high, -low), (low, high))  # Small tails keep their digits.
    masses = log_ndtr(high) + np.log(-np.expm1(np.minimum(log_ndtr(low) - log_ndtr(high), -1e-300)))
    lines = warp.logs[:-1] + rises * (centres - warp.warped[:-1]) + rises**2 * error_variance / 2
    logs = logsumexp(lines + masses, axis=1)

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
    """`mean_over_microscale` for a field's sites, to about 1e-4 where that would be slow.

    It is slow for many draws under a warp, above all when the noise differs from site to site.
    """

    def __init__(self, warp: Warp, field: Field, count: int) -> None:
        self._warp, self._microscale = warp, field.microscale
        self._table: np.ndarray | None = None
        few = len(field.mean) * count < 4 * _KNOTS * _LEVELS
        if warp.is_identity or few or not field.microscale.all():
            return
        reach = _DEVIATIONS * np.sqrt(field.variance + field.microscale)
        knots = np.linspace((field.mean - reach).min(), (field.mean + reach).max(), _KNOTS)
        self._first, self._step = knots[0], knots[1] - knots[0]
        logs = np.log(field.microscale)
        levels = np.linspace(logs.min(), logs.max() + 1e-9, _LEVELS if np.ptp(logs) else 2)
        self._levels = (logs - levels[0]) / (levels[1] - levels[0])
        means = mean_over_microscale(warp, np.tile(knots, (len(levels), 1)), np.exp(levels))
        self._table = np.log(means).ravel()

    def __call__(self, rows: slice, warped: np.ndarray) -> np.ndarray:
        """Return E(Y) for draws of the rest of W at some rows."""
        if self._table is None:
            return mean_over_microscale(self._warp, warped, self._microscale[rows])
        across, level = np.modf(self._levels[rows, None])
        along = (warped - self._first) / self._step
        # Beyond the table the warp is straight, so its last step goes on.
        entries = np.clip(along, 0, _KNOTS - 2).astype(np.intp)
        along -= entries
        entries += level.astype(np.intp) * _KNOTS
        logs, beside, above = (self._table[shift:].take(entries) for shift in (0, 1, _KNOTS))
        logs += along * (beside - logs) + across * (above - logs)
        return np.exp(logs, out=logs)
