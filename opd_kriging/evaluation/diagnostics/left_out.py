"""Each training row beside its prediction from the other sites."""

import functools
from dataclasses import replace

import numpy as np
from scipy.special import ndtri

from ...decision.predictive.classes import known_exactly, normal_scores
from ...decision.predictive.shared_methods import Predictive
from ...estimator import settings
from ...estimator.regressor import LogGaussianOPDRegressor, model_of
from ...inputs.censoring import Measurements
from ..metrics import LARGEST_SCORE, Truth, completed_scores

# The chance that one test faults a model that is right.
FALSE_ALARM = 0.005


class LeftOut:
    """The training rows of a fitted regressor, each predicted without its whole site.

    The rows are measurements, so they are predicted as such whatever the `target`. Calibration is
    left off, as it was fitted to these very values and would hide their faults. Unless
    `measured`, any secondaries at a row's site are left out too.
    """

    def __init__(self, regressor: LogGaussianOPDRegressor, measured: bool = True) -> None:
        model, self.regressor = model_of(regressor), regressor
        survey = model.kriging.survey
        with settings.working(regressor):
            question = replace(settings.question(regressor), observation=True, calibrated=False)
            self.predictive: Predictive = model.left_out(survey.positions, question, True, measured)
        self.site_numbers = survey.site_numbers[survey.positions]
        self.dated = model.layout.dated
        self.truth = Truth.of(Measurements(regressor.y_train_, regressor.censoring_))

    @functools.cached_property
    def scores(self) -> np.ndarray:
        """The normal score of each value or limit."""
        scores = normal_scores(self.predictive, self.truth.values)
        return scores.clip(-LARGEST_SCORE, LARGEST_SCORE)

    @functools.cached_property
    def completed(self) -> np.ndarray:
        """Scores that are standard normal if the model is right, censored rows and all."""
        return completed_scores(self.scores, self.truth.censoring)

    @functools.cached_property
    def independent(self) -> np.ndarray:
        """The rows that count as evidence. Rows at one site share an error, so one stands in."""
        rows = np.random.default_rng(0).permutation(len(self.scores))
        rows = np.sort(rows[np.unique(self.site_numbers[rows], return_index=True)[1]])
        return rows[~known_exactly(self.predictive)[rows] | (self.scores[rows] != 0)]

    def bounds(self, level: float) -> np.ndarray:
        """Return the equal-tailed intervals, which test the distribution whatever λ is."""
        return self.predictive.interval(0, "equal_tailed", level)

    def coverage(self, level: float) -> np.ndarray:
        """Return 1 or 0 for a measured row, and for a censored one its chance of being covered."""
        return self.truth.coverage(self.predictive, self.bounds(level))


def two_sided(chance: float) -> float:
    """Return the size that a normal score exceeds with this chance."""
    return float(-ndtri(chance / 2))
