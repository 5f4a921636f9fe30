"""Non-detects by expectation propagation (Minka 2001): each limit becomes a pseudo-observation.

That is a value with a noise of its own. With what the other rows say, it gives its row the same
mean and variance as the limit itself would.
"""

import numpy as np
from scipy import linalg
from scipy.special import erfcx, log_ndtr

from .survey import PseudoObservations, Survey
from .trend import triangle_of

# A limit this many deviations beyond the prediction says nothing, and its noise is held finite.
_FARTHEST_SCORE = 4.5
_NEAREST_SCORE = -1e3


def pseudo_observations(
    survey: Survey, means: np.ndarray, variances: np.ndarray
) -> PseudoObservations:
    """Return those of the censored rows, given their moments without themselves."""
    rows = survey.censoring != 0
    side, deviations = survey.censoring[rows], np.sqrt(variances)
    scores = np.clip(
        side * (means - survey.values[rows]) / deviations, _NEAREST_SCORE, _FARTHEST_SCORE
    )
    shift = _hazard(scores)
    removed = np.clip(shift * (shift + scores), 0, 1 - 1e-6)
    at = means + side * deviations * shift / removed
    return PseudoObservations(at - survey.values[rows], variances * (1 / removed - 1))


def blended(old: PseudoObservations, new: PseudoObservations, share: float) -> PseudoObservations:
    """Go part of the way, as neighbours that all move at once would overshoot."""
    kept, taken = (1 - share) / old.variances, share / new.variances
    return PseudoObservations(
        (kept * old.offsets + taken * new.offsets) / (kept + taken), 1 / (kept + taken)
    )


def unmeasured_directions(basis: np.ndarray, censoring: np.ndarray) -> np.ndarray:
    """Return, as columns, the changes in the coefficients that no measured row would notice."""
    if not basis.shape[1]:
        return np.empty((0, 0))
    return linalg.null_space(triangle_of(basis[censoring == 0]), rcond=1e-9)


def anchored(
    found: PseudoObservations, leverages: np.ndarray, variance: float
) -> PseudoObservations:
    """Tie rows to within `variance` of their limits, by their leverage in unmeasured directions.

    The likeliest coefficient of a level that has only non-detects is −∞, with no end to its error.
    """
    kept, added = 1 / found.variances, leverages / variance
    return PseudoObservations(found.offsets * (kept / (kept + added)), 1 / (kept + added))


def deviance_gap(
    survey: Survey, current: PseudoObservations, means: np.ndarray, variances: np.ndarray
) -> float:
    """Return the deviance of the limits less that of pseudo-observations, at these moments."""
    rows = survey.censoring != 0
    margins, totals = means - survey.values[rows], variances + current.variances
    of_limits = -2 * log_ndtr(survey.censoring[rows] * margins / np.sqrt(variances))
    of_pseudo_observations = np.log(2 * np.pi * totals) + (current.offsets - margins) ** 2 / totals
    return float(np.sum(of_limits - of_pseudo_observations))


def without_space(values: np.ndarray, censoring: np.ndarray) -> tuple[float, float]:
    """Return the mean and variance of the values as one censored normal sample, by EM."""
    mean, variance = values.mean(), max(values.var(), 0.01)
    for _ in range(60):
        expected, remaining = _truncated_moments(values, censoring, mean, variance)
        mean, variance = expected.mean(), max(expected.var() + remaining.mean(), 1e-6)
    return float(mean), float(variance)


def filled_in(values: np.ndarray, censoring: np.ndarray) -> np.ndarray:
    """Replace each limit by its expected value in that sample, which tells nothing of its place."""
    if not censoring.any():
        return values
    return _truncated_moments(values, censoring, *without_space(values, censoring))[0]


def _truncated_moments(
    values: np.ndarray, censoring: np.ndarray, mean: float, variance: float
) -> tuple[np.ndarray, np.ndarray]:
    deviation, measured = np.sqrt(variance), censoring == 0
    scores = censoring * (mean - values) / deviation
    shift = _hazard(scores)
    expected = np.where(measured, values, mean + censoring * deviation * shift)
    return expected, np.where(measured, 0, variance * (1 - shift * (shift + scores)))


def _hazard(scores: np.ndarray) -> np.ndarray:
    """Return φ/Φ: the mean of a standard normal value that is known to exceed −score."""
    return np.sqrt(2 / np.pi) / erfcx(-scores / np.sqrt(2))
