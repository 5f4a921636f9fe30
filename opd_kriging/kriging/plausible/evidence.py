"""What a survey says of any covariance and warp, from one whitening for each covariance."""

from typing import NamedTuple

import numpy as np

from ...warp import Warp
from ..gaussian import TrendEstimate
from ..solvers.interface import Solver
from ..survey import Survey
from ..trend import triangle_of
from .warp_posterior import WarpFamily


class Whitened(NamedTuple):
    """The `gram` that a `WarpFamily` takes, and the part of the log-likelihood that it lacks."""

    gram: np.ndarray
    log_factor: float


class Evidence:
    """A `survey` on the fitted Gaussian scale, which the warp `fitted` made of the logs `raw`.

    A stand-in for a non-detect keeps its distance from the limit, and every noise keeps its size,
    while the warp changes.
    """

    def __init__(
        self,
        survey: Survey,
        raw: np.ndarray,
        trend: TrendEstimate,
        fitted: Warp,
        base: Warp,
        free_warp: bool,
        stretch: float,
    ) -> None:
        known = trend.basis is None
        basis = np.empty((len(raw), 0)) if trend.basis is None else trend.basis.apply(survey.design)
        self._width = basis.shape[1]
        self.family = WarpFamily(survey, raw, base, free_warp, stretch, self._width)
        # With a last weight of 1, these give what a warp adds to the survey's values.
        self.changes = np.column_stack(
            [self.family.ramps(raw), self.family.level - fitted.forward(raw)]
        )
        self._columns = np.hstack([basis, self.changes])
        level = trend.log_trend(survey.design) if known else self.family.level
        self._columns[:, -1] += survey.values - level

    def under(self, solver: Solver) -> Whitened:
        """Return the terms of the restricted likelihood under the solver's covariance."""
        columns, width = self._columns.copy(), self._width
        if not width:  # No intercept absorbs the offset of the mean.
            columns[:, -1] += solver.process.offset
        white, log_determinant = solver.whiten(columns)
        triangle = triangle_of(white)
        of_trend = np.log(np.abs(np.diag(triangle)[:width])).sum()
        rest = triangle[width:, width:]
        return Whitened(rest.T @ rest, -log_determinant / 2 - of_trend)
