"""Weigh covariances against their prior, and keep a few that stand for them all.

The sampler is adaptive multiple importance sampling (Cornuet and others 2012).
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import optimize, special
from scipy.spatial.distance import cdist
from scipy.special import expit, ndtr

from ..covariance.process import Parameter, Process
from ..priors import Priors
from ..solvers.interface import Solver
from ..survey import Survey
from ..warping.family import Evidence, even_normals

VARIANCES = ("partial_sill", "nugget")
_FARTHEST_SCORE = 4.0
_MOST_SITES = 24
_WARPS = 128
_FIRST_WIDTH = 0.5
# A proposal is made this much wider than the points so far, and is worth this many points itself.
_PROPOSAL_WIDTH, _PROPOSAL_POINTS = 1.3, 3
_LEAST_WEIGHT = 0.02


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
    here gives the samples the fitted spread, so that every noise keeps its proportion.
    """

    def __init__(
        self,
        fitted: Process,
        free: Sequence[Parameter],
        survey: Survey,
        relative: bool,
        priors: Priors,
    ) -> None:
        self.fitted, self.relative, self._priors = fitted, relative, priors
        self._variances = [key for key in free if key.name in VARIANCES]
        self.parameters = [key for key in free if not (relative and key == self._variances[0])]
        self._extent = (survey.horizontal if fitted.is_layered() else survey).extent
        self._separations = separations_of(survey)
        self._spread = spread_of(fitted, self._separations)
        # Where the variances are absolute, their size is all that the prior takes from the fit.
        self._unit = (fitted.sill + survey.error_variance) / 2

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
        priors = self._priors
        # The tails are longer than a normal's, so that a smooth field can have next to no nugget.
        if key.name in VARIANCES:
            median = (1 if self.relative else self._unit) * priors.nugget_ratio ** (
                key.name == "nugget"
            )
            return median * np.exp(
                priors.variance_deviation * 2 * np.sinh(np.clip(score, -5, 5) / 2)
            )
        if key.name == "range":
            return (
                priors.reach * self._extent / curve.reach * np.exp(priors.reach_deviation * score)
            )
        if key.name == "azimuth":
            return fitted + 180 * (ndtr(score) - 0.5)
        if key.name == "minor_ratio":
            return np.exp(-np.minimum(0.5 * np.exp(-0.7 * score), 5))
        if key.name == "vertical_ratio":  # Its unit is the user's, so only the fit can place it.
            return fitted * np.exp(priors.vertical_deviation * score)
        low, high = curve.smoothness_bounds or (1.0, 1.0)
        return low * (high / low) ** expit(1.5 * score)


class Weighed(NamedTuple):
    """Scores of the prior, one set to a row, with their probabilities and their grams."""

    scores: np.ndarray
    weights: np.ndarray
    grams: np.ndarray


class _Normal(NamedTuple):
    mean: np.ndarray
    root: np.ndarray
    draws: int

    def points(self) -> np.ndarray:
        return self.mean + even_normals(self.draws, len(self.mean)) @ self.root.T

    def log_share(self, points: np.ndarray) -> np.ndarray:
        white = np.linalg.solve(self.root, (points - self.mean).T)
        return np.log(self.draws) - (white**2).sum(axis=0) / 2 - np.log(np.diag(self.root)).sum()


def weigh(
    prior: CovariancePrior, evidence: Evidence, solver: Solver, counts: tuple[int, ...]
) -> Weighed:
    """Sample the posterior in rounds of `counts` points.

    The first round is from the prior and the second from around the fit, whose `solver` this is.
    Each later one follows the points so far.
    """
    family, size = evidence.family, len(prior.parameters)
    fitted = evidence.under(solver).gram
    if not size:
        return Weighed(np.empty((1, 0)), np.ones(1), fitted[None])
    warps = family.propose(fitted, _WARPS)
    proposals = [_Normal(np.zeros(size), np.eye(size), counts[0])]
    following = prior.fitted_scores().clip(-3, 3), _FIRST_WIDTH**2 * np.eye(size)
    scores, logs, grams = np.empty((0, size)), np.empty(0), np.empty((0, *fitted.shape))
    for number, count in enumerate(counts):
        if number:
            proposals.append(_Normal(following[0], np.linalg.cholesky(following[1]), count))
        points = proposals[-1].points()
        found = [evidence.under(solver.with_process(prior.process(each))) for each in points]
        more, factors = map(np.array, zip(*found, strict=True))
        likelihood = factors + special.logsumexp(family.log_weights(more, warps), axis=1)
        scores, grams = np.vstack([scores, points]), np.concatenate([grams, more])
        logs = np.r_[logs, likelihood - (points**2).sum(axis=1) / 2]
        drawn = np.logaddexp.reduce([proposal.log_share(scores) for proposal in proposals])
        weights = special.softmax(logs - drawn)
        if number:
            mean, effective = weights @ scores, 1 / (weights @ weights)
            spread = _PROPOSAL_WIDTH**2 * (weights * (scores - mean).T) @ (scores - mean)
            share = effective / (effective + _PROPOSAL_POINTS)
            following = mean, share * spread + (1 - share) * following[1]
    return Weighed(scores, weights, grams)


def representatives(weighed: Weighed, count: int) -> list[tuple[float, np.ndarray]]:
    """Return the weights and mean scores of up to `count` clusters."""
    scores, weights = weighed.scores, weighed.weights
    squares, chosen = cdist(scores, scores, "sqeuclidean"), []
    nearest = np.full(len(scores), np.inf)
    for _ in range(count):
        chosen.append(int((np.minimum(squares, nearest) @ weights).argmin()))
        nearest = np.minimum(nearest, squares[chosen[-1]])
    members = np.eye(count)[squares[chosen].argmin(axis=0)].T * weights
    members = members[members.sum(axis=1) > _LEAST_WEIGHT]
    return [(row.sum() / members.sum(), row @ scores / row.sum()) for row in members]


def inflation(log_slopes: np.ndarray, chances: np.ndarray) -> float:
    """Return the variance of the normal that has the same 95% interval as a scale mixture."""
    slopes = np.exp(log_slopes)

    def excess(log_bound: float) -> float:
        return chances @ special.ndtr(-np.exp(log_bound) * slopes) - 0.025

    log_bound = optimize.brentq(excess, -log_slopes.max(), 1 - log_slopes.min())
    return float(np.exp(log_bound) / special.ndtri(0.975)) ** 2
