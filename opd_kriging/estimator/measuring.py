"""From the distribution of a true value to that of its measurement."""

from typing import Any

import numpy as np

from ..decision.numerics.batches import in_batches
from ..decision.predictive.warped.pieces import BATCH, Pieces
from ..kriging.gaussian import Moments
from ..kriging.model import KrigingModel

_STEPS = 3


def measuring(kriging: KrigingModel, moments: Moments, error_variance: Any) -> tuple[Any, Any]:
    """Return what a measurement error takes from W's mean and adds to its variance.

    An error leaves the mean of Y as it is. Under a warp no formula gives the shift that does so.
    """
    shift, added = kriging.measurement(moments, error_variance)
    warp = kriging.warp
    if warp is None or not (kriging.bends_errors and kriging.corrected and np.any(added)):
        return shift, added

    def matched(
        mean: np.ndarray, variance: np.ndarray, shift: np.ndarray, added: np.ndarray
    ) -> np.ndarray:
        def log_mean(mean: np.ndarray, variance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            pieces = Pieces(warp, mean, np.sqrt(variance))
            return pieces.log_power_mean_and_slope(np.ones(len(mean)))

        wanted = log_mean(mean, variance)[0]
        for _ in range(_STEPS):
            found, slope = log_mean(mean - shift, variance + added)
            shift = shift + (found - wanted) / slope
        return shift

    return in_batches(matched, BATCH, moments.mean, moments.variance, shift, added), added
