"""What a fit keeps of its uncertainty. All else is derived from it on first use."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from ..covariance.process import Process
from ..gaussian import GaussianModel, Moments


class Plausible(NamedTuple):
    """One covariance, with its probability.

    `widening` multiplies its variances at points, for the uncertainty of the overall sill. The
    warps of the `fitted` covariance lie around the fitted warp, and the others' around the log.
    """

    weight: float
    process: Process
    widening: float
    fitted: bool


class Uncertainty(NamedTuple):
    """The plausible covariances.

    `stretch` is the prior deviation of the log of a factor on the whole Gaussian scale, which
    stands for the overall sill. It is 0 when the user has held a variance.
    """

    models: tuple[Plausible, ...]
    stretch: float
    free_warp: bool


def mixed_moments(
    models: Iterable[tuple[Plausible, GaussianModel]],
    moments_of: Callable[[GaussianModel], Moments],
    sill: float,
) -> Moments:
    """Return the moments of the mixture, with the trend's offset that of the fitted `sill`."""
    sums, first = np.zeros((len(Moments._fields), 1)), None
    for plausible, model in models:
        moments = moments_of(model).scaled(np.array(plausible.widening))
        first = moments.mean if first is None else first
        gap = moments.mean - first
        moments = moments._replace(
            mean=gap,
            variance=moments.variance + gap**2,
            log_trend=moments.log_trend + (sill - model.sill) / 2,
        )
        sums = sums + plausible.weight * np.array(moments)
    mixed = Moments(*sums)
    variance = mixed.variance - mixed.mean**2
    variance[variance < 1e-11 * sill] = 0  # At an error-free sample all models agree.
    return mixed._replace(mean=mixed.mean + first, variance=variance)
