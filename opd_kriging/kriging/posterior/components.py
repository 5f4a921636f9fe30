"""The posterior as a fit keeps it: a few weighted covariances, and how their moments mix."""

from collections.abc import Iterable
from typing import NamedTuple, Self

import numpy as np

from ..covariance.process import Process
from ..gaussian import Joint, Moments


class Component(NamedTuple):
    """One covariance, with its probability.

    `inflation` multiplies its variances at points, for the uncertainty of the overall sill. The
    warps of the `fitted` covariance lie around the fitted warp, and the others' around the log.
    """

    weight: float
    process: Process
    inflation: float
    fitted: bool


class Posterior(NamedTuple):
    """The components, and what varies within each.

    `slope_deviation` is the prior deviation of the log of the warp's overall slope, which stands
    for the sill. It is 0 when a variance is known. If `free_warp`, the warp's shape varies too.
    """

    components: tuple[Component, ...]
    slope_deviation: float = 0.0
    free_warp: bool = False

    @classmethod
    def known(cls, process: Process) -> Self:
        """Return the posterior of a model whose parameters are taken as known."""
        return cls((Component(1.0, process, 1.0, True),))

    @property
    def warp_varies(self) -> bool:
        """Whether each field has a warp of its own, if only in its overall slope."""
        return self.free_warp or self.slope_deviation > 0

    @property
    def is_known(self) -> bool:
        """Whether nothing varies, so that W is Gaussian."""
        return len(self.components) == 1 and not self.warp_varies


def mixed_moments(parts: Iterable[tuple[Component, Moments]], sill: float) -> Moments:
    """Return the moments of the mixture, with the trend's offset that of the fitted `sill`."""
    sums, first = np.zeros((len(Moments._fields), 1)), None
    for component, own in parts:
        moments = own.scaled(np.array(component.inflation))
        moments = moments._replace(log_trend=own.log_trend + (sill - component.process.sill) / 2)
        if component.weight == 1:
            return moments
        first = moments.mean if first is None else first
        gap = moments.mean - first
        moments = moments._replace(mean=gap, variance=moments.variance + gap**2)
        sums = sums + component.weight * np.array(moments)
    mixed = Moments(*sums)
    variance = mixed.variance - mixed.mean**2
    variance[variance < 1e-11 * sill] = 0  # At an error-free sample all components agree.
    return mixed._replace(mean=mixed.mean + first, variance=variance)


def mixed_joint(parts: Iterable[tuple[Component, Joint]], scales: np.ndarray) -> Joint:
    """Return the mean and covariance matrix of the mixture, under the local `scales`."""
    weights, means, total = [], [], None
    for component, joint in parts:
        weights.append(component.weight)
        means.append(joint.mean)
        for number in (1, 2):  # In place, as the matrices are large.
            joint[number][...] *= component.weight * component.inflation
            if total is not None:
                total[number][...] += joint[number]
        total = total or joint
    assert total is not None
    mean, covariance = np.dot(weights, means), total.covariance
    if len(means) > 1:
        gaps = (means - mean) * np.sqrt(scales)
        covariance += (weights * gaps.T) @ gaps
    return Joint(mean, covariance, total.microscale)
