"""The prior of a covariance's free parameters, as a map from standard normal scores."""

from collections.abc import Sequence

import numpy as np
from scipy.special import expit, ndtr

from ..covariance.process import Parameter, Process
from ..survey import Survey

VARIANCES = ("partial_sill", "nugget")
# The median distance at which the correlation dies out, over the survey's extent, and the
# deviation of its log.
REACH, REACH_DEVIATION = 0.27, 1.3
# The same for the nugget over the first partial sill. The tails are longer than a normal's, so
# that a very smooth field can have next to no nugget.
NUGGET_RATIO, VARIANCE_DEVIATION = 0.6, 1.4
_VERTICAL_DEVIATION = 1.5
_FARTHEST_SCORE = 4.0
_MOST_SITES = 24


def separations_of(survey: Survey) -> np.ndarray:
    """Return the separations of all pairs among a few samples that span the survey."""
    sites = survey.sites[:: len(survey) // _MOST_SITES + 1]
    first, second = np.triu_indices(len(sites), 1)
    return sites[first] - sites[second]


def spread_of(process: Process, separations: np.ndarray) -> float:
    """Return the mean semivariance. A long range keeps it far below the sill."""
    return max(process.sill - process.between(separations).mean(), 1e-6 * process.sill)


class CovariancePrior:
    """Varies the `free` parameters of a `fitted` covariance.

    If `relative`, only the shares of the sill vary, as its size is integrated elsewhere. The size
    here gives the samples the fitted spread, so that errors and stand-ins keep their proportion.
    """

    def __init__(
        self, fitted: Process, free: Sequence[Parameter], survey: Survey, relative: bool
    ) -> None:
        self.fitted, self.relative = fitted, relative
        self._variances = [key for key in free if key.name in VARIANCES]
        self.parameters = [key for key in free if not (relative and key == self._variances[0])]
        self._extent = (survey.horizontal if fitted.is_layered() else survey).extent
        self._separations = separations_of(survey)
        self._spread = spread_of(fitted, self._separations)
        # Where the variances are absolute, their size is all that the prior takes from the fit.
        self._unit = (fitted.sill + survey.mean_error_variance) / 2

    def process(self, scores: np.ndarray) -> Process:
        """Return the covariance at some scores."""
        values = {
            key: float(self._value(key, score))
            for key, score in zip(self.parameters, scores, strict=True)
        }
        if self.relative:
            values[self._variances[0]] = 1.0
            factor = self._spread / spread_of(self.fitted.with_values(values), self._separations)
            values |= {key: values[key] * factor for key in self._variances}
        return self.fitted.with_values(values)

    def fitted_scores(self) -> np.ndarray:
        """Return the scores of the fitted covariance, or the nearest that are not extreme."""
        scores, found = np.linspace(-_FARTHEST_SCORE, _FARTHEST_SCORE, 81), []
        for key in self.parameters:
            value, values = self.fitted.value(key), self._value(key, scores)
            if self.relative and key.name in VARIANCES:
                value /= max(self.fitted.value(self._variances[0]), 1e-12 * self.fitted.sill)
            found.append(np.interp(value, values, scores))
        return np.array(found)

    def _value(self, key: Parameter, score: np.ndarray) -> np.ndarray:
        """Return a parameter's value, which rises with its score."""
        fitted, curve = self.fitted.value(key), self.fitted.structures[key.part or 0].correlation
        if key.name in VARIANCES:
            median = (1 if self.relative else self._unit) * NUGGET_RATIO ** (key.name == "nugget")
            return median * np.exp(VARIANCE_DEVIATION * 2 * np.sinh(np.clip(score, -5, 5) / 2))
        if key.name == "range":
            return REACH * self._extent / curve.reach * np.exp(REACH_DEVIATION * score)
        if key.name == "azimuth":
            return fitted + 180 * (ndtr(score) - 0.5)
        if key.name == "minor_ratio":
            return np.exp(-np.minimum(0.5 * np.exp(-0.7 * score), 5))
        if key.name == "vertical_ratio":  # Its unit is the user's, so only the fit can place it.
            return fitted * np.exp(_VERTICAL_DEVIATION * score)
        low, high = curve.smoothness_bounds or (1.0, 1.0)
        return low * (high / low) ** expit(1.5 * score)
