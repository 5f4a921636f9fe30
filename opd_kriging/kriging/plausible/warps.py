"""Many warps at once, one for each simulated field."""

from dataclasses import dataclass
from typing import Self

import numpy as np

# So far out that no draw goes beyond, as np.interp does not continue a line.
FAR = 1e4
_POINTS = 256
# How far log Y would have gone beyond the ceiling, and how far it goes, so that draws still differ.
_BEYOND, _LEFT = np.array([0, 5, FAR / 2]), np.array([0, 0.25, 0.5])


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
