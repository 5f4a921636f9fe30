"""Weigh covariances by importance sampling, and keep a few that stand for them all."""

from typing import NamedTuple

import numpy as np
from scipy import optimize, special
from scipy.spatial.distance import cdist

from ..solvers.interface import Solver
from .covariance_prior import CovariancePrior
from .evidence import Evidence
from .sampling import even_normals

_WARPS = 128
_FIRST_WIDTH = 0.5
# A proposal is made this much wider than the points so far, and is worth this many points itself.
_PROPOSAL_WIDTH, _PROPOSAL_POINTS = 1.3, 3
_LEAST_WEIGHT = 0.02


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


def widening(log_stretches: np.ndarray, chances: np.ndarray) -> float:
    """Return the variance of the normal that has the same 95% interval as a scale mixture."""
    stretches = np.exp(log_stretches)

    def excess(log_bound: float) -> float:
        return chances @ special.ndtr(-np.exp(log_bound) * stretches) - 0.025

    log_bound = optimize.brentq(excess, -log_stretches.max(), 1 - log_stretches.min())
    return float(np.exp(log_bound) / special.ndtri(0.975)) ** 2
