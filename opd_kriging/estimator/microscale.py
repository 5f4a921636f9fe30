"""E(Y) over the white noise at each site of a field, from one table for all of its draws."""

import numpy as np

from ..decision.predictive.warped.blocks import mean_over_microscale
from ..kriging.simulation.interface import Field
from ..warp import Warp

_KNOTS, _LEVELS = 2048, 64
_DEVIATIONS = 6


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
