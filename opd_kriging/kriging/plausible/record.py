"""What a fit keeps of its uncertainty. All else is derived from it on first use."""

from typing import NamedTuple

from ..covariance.process import Process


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
