"""One Gaussian with the mean and variance of a mixture of plausible models."""

from collections.abc import Callable, Iterable

import numpy as np

from ..gaussian import GaussianModel, Moments
from .record import Plausible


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
