"""The unsampled tail: the one step in which fields differ from points.

A limit of a mean must allow for ground that is dirtier than any sample, in two ways. A survey more
often misses a long upper tail than shows it, so each field has a warp of its own, from a prior that
leans that way, and stops only at a ceiling. And where a covariate leaves its sampled range, its
effect goes on in some fields and levels off in the others. Points have neither, as that tail raised
the loss at λ = 2 by up to 40%. The method is our own.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from ..model import KrigingModel

# Among many non-detects the sill can be so large that a draw would be 0 without such a floor.
_DEEPEST = 30.0


class UnsampledTail:
    """At sites with this `design`, which would reach so far `beyond` if no effect levelled off.

    No sample shows the warp out there, so what a covariate adds beyond its range is added to log Y
    itself, above the `ceiling`. Nothing at one site then depends on which others are drawn.
    """

    def __init__(self, model: KrigingModel, design: np.ndarray, beyond: np.ndarray) -> None:
        self.ceiling, self._chance = np.inf, model.priors.continued_effect
        beyond = beyond * model.posterior.warp_varies  # A Gaussian posterior has no tail.
        # The design for the mean of W, and the one for its error, which knows how far out it is.
        self.within, self.extended = design, design + beyond
        logs, priors = model.logs.values - model.logs.error_variances / 2, model.priors
        self.floor = float(logs.min() - _DEEPEST)
        if model.posterior.free_warp:
            spread = max(logs[model.declustering.rows].std() / priors.wide, 1)
            factor = min(priors.ceiling**spread, priors.highest_ceiling)
            factor *= priors.over_range ** (model.logs.censoring > 0).any()
            self.ceiling, seen = float(logs.max() + np.log(factor)), model.survey.design
            self.within = np.clip(design, seen.min(axis=0), seen.max(axis=0))
        self._rises = np.stack([design - self.within, beyond], 1) @ model.trend.coefficients[1:]

    def draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Return whether the effects go on in each of `count` fields."""
        if not self._rises[:, 1].any():
            return np.zeros(count, dtype=bool)
        return (rng.permutation(count) + 0.5) / count < self._chance

    def rises(self, rows: slice, continued: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return which of some sites are out of range, and what that adds to log Y there."""
        outside = np.flatnonzero(self._rises[rows].any(axis=1))
        always, possible = self._rises[rows][outside].T
        return outside, always[:, None] + np.outer(possible, continued)
