"""The posterior of the warp and of the overall sill, given the rest of a covariance.

The method is our own. A warp is a base with another slope on each of a few pieces, so its values
are a weighted sum of fixed columns. One whitening of those columns then gives the likelihood of
every warp. A factor on all of them, the overall slope, stands for the sill. The trend is
integrated out.
"""

import functools
from typing import NamedTuple

import numpy as np
from scipy import optimize, special
from scipy.special import ndtri

from ...warp import Warp
from ..priors import Priors
from ..solvers.interface import Solver
from ..survey import Survey
from ..trend import triangle_of
from .averaging import FAR, Warps
from .fitted import robust_scale

_FEWEST_VALUES = 5
_PROPOSAL_WIDTH = 1.25
_SLOPE_SCORES = np.linspace(-12, 6, 145)


@functools.lru_cache(maxsize=16)
def even_normals(count: int, dimensions: int) -> np.ndarray:
    """Return standard normal points in opposite pairs, the same every time."""
    # The steps of this Kronecker sequence are powers of the root of x^(d+1) = x + 1.
    root = 2.0
    for _ in range(60):
        root = (1 + root) ** (1 / (dimensions + 1))
    steps = root ** -np.arange(1.0, dimensions + 1)
    half = ndtri((0.5 + np.outer(np.arange(1, count // 2 + 1), steps)) % 1)
    points = np.vstack([half, -half])
    points.flags.writeable = False
    return points


def systematic_choice(weights: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """Choose `count` positions in random order, each within 1 of its expected number of times."""
    shares = (rng.permutation(count) + rng.random()) / count
    return np.searchsorted(np.cumsum(weights)[:-1], shares)


class Proposal(NamedTuple):
    """Log slopes, one set to a row, and the log of their prior over the density that drew them."""

    log_slopes: np.ndarray
    log_ratios: np.ndarray


class WarpFamily:
    """The warps around `base`, or if not `free` only its multiples.

    `raw` holds the log values that a warp acts on, and `width` the coefficients with no prior.
    A `gram` holds the inner products of the whitened ramps and of one more column, the part of
    the survey's residuals that no slope changes, once the trend is taken out of them all.
    """

    def __init__(
        self,
        survey: Survey,
        raw: np.ndarray,
        base: Warp,
        free: bool,
        deviation: float,
        width: int,
        priors: Priors,
    ) -> None:
        measured = raw[survey.censoring == 0]
        middle, spread = robust_scale(measured, priors)
        if len(np.unique(measured)) < _FEWEST_VALUES:  # Only the non-detects then give a scale.
            spread = max(spread, float(survey.values.std()))
        self.knots = (middle + spread * np.array(priors.knots)) if free else np.empty(0)
        self._base, self._bends = base, base.forward(self.knots)
        self._precision = max(deviation, 1e-9) ** -2
        self._freedom = max(len(measured) - width, 1)
        self.level = float(base.forward(measured).mean())
        self._centres = self._uncentred(measured).mean(axis=0)
        counts = np.bincount(np.searchsorted(self.knots, measured), minlength=len(self.knots) + 1)
        # The slopes have a geometric mean of 1 over the samples, so they add no Jacobian.
        centring = np.eye(len(counts)) - counts / counts.sum()
        self._from_scores, self._drift = np.empty((1, 0)), np.zeros(1)
        if free:
            # Which steps lie between the middle piece and each of the others.
            pieces, knots = np.ogrid[: len(counts), : len(self.knots)]
            below = np.array(priors.knots) < 0
            outwards = np.where(below, pieces <= knots, pieces > knots)
            self._from_scores = -centring @ outwards * priors.step_deviations
            self._drift = -centring @ outwards @ priors.step_drifts

    def ramps(self, logs: np.ndarray) -> np.ndarray:
        """Return the columns whose sum, weighted by the slopes, is the warp less its `level`."""
        return self._uncentred(logs) - self._centres

    def warps(self, slopes: np.ndarray) -> Warps:
        """Return the warp for each row of slopes."""
        warped = slopes @ self._corners[1].T + self.level
        return Warps(np.broadcast_to(self._corners[0], warped.shape), warped)

    def propose(self, gram: np.ndarray, count: int) -> Proposal:
        """Return slopes that are spread a little more widely than the posterior under `gram`."""
        if not (size := self._from_scores.shape[1]):
            return Proposal(np.zeros((1, 1)), np.zeros(1))
        directions = np.column_stack([self._from_scores, np.ones(size + 1)])
        precisions = np.r_[np.ones(size), min(self._precision, 1e6)]

        def pulls(point: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
            slopes = np.r_[np.exp(np.clip(self._drift + directions @ point, -30, 30)), 1]
            pull = gram @ slopes
            return slopes[:-1, None] * directions, pull[:-1], slopes @ pull

        def objective(point: np.ndarray) -> tuple[float, np.ndarray]:
            changes, pull, squares = pulls(point)
            gradient = pull @ changes + precisions * point
            gradient[-1] -= self._freedom
            return (squares + precisions @ point**2) / 2 - self._freedom * point[-1], gradient

        def curvature(point: np.ndarray) -> np.ndarray:
            changes, pull, _ = pulls(point)
            bending = directions.T @ (np.maximum(pull, 0)[:, None] * changes)
            return changes.T @ gram[:-1, :-1] @ changes + bending + np.diag(precisions)

        mode = optimize.minimize(
            objective, np.zeros(size + 1), jac=True, hess=curvature, method="dogleg", tol=0.05
        ).x
        root = np.linalg.cholesky(np.linalg.inv(curvature(mode))[:size, :size])
        normals = even_normals(count, size)
        scores = mode[:size] + _PROPOSAL_WIDTH * normals @ root.T
        return Proposal(
            self._drift + scores @ self._from_scores.T,
            ((normals**2).sum(axis=1) - (scores**2).sum(axis=1)) / 2,
        )

    def log_weights(self, gram: np.ndarray, proposal: Proposal) -> np.ndarray:
        """Return the log of each proposed warp's weight, with the overall slope integrated out."""
        squares, products = self._quadratic(gram, np.exp(proposal.log_slopes))
        mode, deviation = self._likeliest_overall(squares, products)
        peak = self._log_density(mode, squares, products) - gram[..., -1:, -1] / 2
        return proposal.log_ratios + peak + np.log(deviation)

    def overall_slopes(self, gram: np.ndarray, slopes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return logs of the overall slope and their chances, in a row for each row of slopes."""
        squares, products = (term[:, None] for term in self._quadratic(gram, slopes))
        mode, deviation = self._likeliest_overall(squares, products)
        logs = mode + deviation * _SLOPE_SCORES
        return logs, special.softmax(self._log_density(logs, squares, products), axis=1)

    def draw(
        self, gram: np.ndarray, proposal: Proposal, count: int, rng: np.random.Generator
    ) -> np.ndarray:
        """Return `count` rows of log slopes from the posterior, the overall slope included."""
        weights = special.softmax(self.log_weights(gram, proposal))
        log_slopes = proposal.log_slopes[systematic_choice(weights, count, rng)]
        logs, chances = self.overall_slopes(gram, np.exp(log_slopes))
        shares = (rng.permutation(count) + rng.random(count)) / count
        cells = (chances.cumsum(axis=1)[:, :-1] < shares[:, None]).sum(axis=1)
        within = rng.uniform(-0.5, 0.5, count) * (logs[:, 1] - logs[:, 0])
        return log_slopes + (logs[np.arange(count), cells] + within)[:, None]

    def centre(self, gram: np.ndarray, proposal: Proposal) -> np.ndarray:
        """Return the posterior mean of the log slopes, at the likeliest overall slope of each."""
        weights = special.softmax(self.log_weights(gram, proposal))
        mode = self._likeliest_overall(*self._quadratic(gram, np.exp(proposal.log_slopes)))[0]
        return weights @ (proposal.log_slopes + mode[:, None])

    @functools.cached_property
    def _corners(self) -> tuple[np.ndarray, np.ndarray]:
        logs = np.union1d(np.r_[-FAR, self.knots, FAR], self._base.logs[1:-1])
        return logs, self.ramps(logs)

    def _uncentred(self, logs: np.ndarray) -> np.ndarray:
        lows, highs = np.r_[-np.inf, self._bends], np.r_[self._bends, np.inf]
        return np.clip(self._base.forward(logs)[:, None], lows, highs)

    @staticmethod
    def _quadratic(gram: np.ndarray, slopes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return a and b, where an overall slope c gives the squares ac² + 2bc + a constant."""
        squares = np.einsum("...jp,jp->...j", slopes @ gram[..., :-1, :-1], slopes)
        return np.maximum(squares, 1e-300), gram[..., -1, :-1] @ slopes.T

    def _log_density(
        self, logs: np.ndarray, squares: np.ndarray, products: np.ndarray
    ) -> np.ndarray:
        overall = np.exp(logs)
        misfit = overall * (squares * overall / 2 + products)
        return self._freedom * logs - misfit - self._precision * logs**2 / 2

    def _likeliest_overall(
        self, squares: np.ndarray, products: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the mode of its log, from the mode without the prior, and the deviation there."""
        root = np.sqrt(products**2 + 4 * squares * self._freedom)
        logs = np.log(np.maximum(root - products, 1e-300) / (2 * squares))
        logs = np.clip(logs * 2 * self._freedom / (2 * self._freedom + self._precision), -20, 20)
        for _ in range(2):
            overall = np.exp(logs)
            pull = overall * (squares * overall + products)
            bend = squares * overall**2 + np.maximum(pull, 0) + self._precision
            logs = logs + np.clip((self._freedom - pull - self._precision * logs) / bend, -1, 1)
        return logs, bend**-0.5


class Whitened(NamedTuple):
    """The `gram` that a `WarpFamily` takes, and the part of the log-likelihood that it lacks."""

    gram: np.ndarray
    log_factor: float


class Evidence(NamedTuple):
    """What a `survey` on the fitted Gaussian scale says of any covariance and any warp.

    `columns` are the trend's basis, the family's ramps and the rest of the values. `changes` are
    those after the basis, at all of the model's rows. `prior` holds that of the trend, as rows that
    are white already. A pseudo-observation keeps its distance from the limit, and every noise keeps
    its size, while the warp changes.
    """

    survey: Survey
    family: WarpFamily
    changes: np.ndarray
    columns: np.ndarray
    prior: np.ndarray

    def under(self, solver: Solver) -> Whitened:
        """Return the terms of the restricted likelihood under the solver's covariance."""
        columns, width = self.columns.copy(), self.columns.shape[1] - self.changes.shape[1]
        if not width:  # No intercept absorbs the offset of the mean.
            columns[:, -1] += solver.process.offset
        white, log_determinant = solver.whiten(columns)
        triangle = triangle_of(np.vstack([white, self.prior]))
        of_trend = np.log(np.abs(np.diag(triangle)[:width])).sum()
        rest = triangle[width:, width:]
        return Whitened(rest.T @ rest, -log_determinant / 2 - of_trend)
