"""Join the chances of several models, through the correlations of their leave-one-out errors."""

import functools
import itertools
from collections.abc import Mapping
from typing import Any, NamedTuple, Self

import numpy as np
from scipy import optimize
from scipy.special import log_ndtr, ndtr, ndtri
from scipy.stats import qmc

from ..estimator.design.secondaries import FEWEST_PAIRS, SiteFinder, nearest_correlations
from ..estimator.regressor import LogGaussianOPDRegressor
from ..inputs.places.crs import transform_points
from .diagnostics.left_out import LeftOut

# An outlier counts as no further out than this.
_LARGEST_SCORE, _LARGEST_CORRELATION = 4.0, 0.9999
_POINTS, _ROWS_AT_ONCE = 128, 128
# Beyond this a normal chance is 0 or 1 in floating point.
_LARGEST_LIMIT = 38.0


class _Scores(NamedTuple):
    """The standardised normal score of a value or limit at each of a model's sites."""

    regressor: LogGaussianOPDRegressor
    sites: np.ndarray
    scores: np.ndarray
    censoring: np.ndarray

    @classmethod
    def of(cls, regressor: LogGaussianOPDRegressor) -> Self:
        # One model's secondary may be another's y, and would hide the error that they share.
        left_out = LeftOut(regressor, measured=False)
        rows = left_out.independent
        completed = left_out.completed[rows].clip(-_LARGEST_SCORE, _LARGEST_SCORE)
        scores = left_out.scores[rows]
        if rows.size:
            scores = (scores - completed.mean()) / (completed.std() or 1.0)
        scores = scores.clip(-_LARGEST_SCORE, _LARGEST_SCORE)
        return cls(regressor, regressor.sites_[rows], scores, regressor.censoring_[rows])


def error_correlations(regressors: Mapping[Any, LogGaussianOPDRegressor]) -> np.ndarray:
    """Return the correlations of the models' errors, each pair's from the sites that it shares."""
    keys, matrix = list(regressors), np.eye(len(regressors))
    scores = [_Scores.of(regressor) for regressor in regressors.values()] if keys[1:] else []
    for one, other in itertools.combinations(range(len(keys)), 2):
        first, second = scores[one], scores[other]
        pair = f"The models of {keys[one]!r} and {keys[other]!r}"
        ours, theirs = _shared_rows(first, second, pair)
        sides = np.column_stack([first.censoring[ours], second.censoring[theirs]])
        if len(ours) < FEWEST_PAIRS or (sides == 0).sum(axis=0).min() < 3:
            limits = int(sides.any(axis=1).sum())
            raise ValueError(
                f"{pair} share {len(ours)} sampled site{'s' * (len(ours) != 1)}"
                f"{f', of which {limits} have only a limit' * bool(limits)}, too "
                f"few to tell how they vary together. That needs {FEWEST_PAIRS} shared sites, and "
                "a measured value of each at 3 of them. Fit both to the same samples, with the "
                "same coordinates. Otherwise only bounds hold: the chance of any lies between the "
                "largest single chance and their sum."
            )
        both = np.column_stack([first.scores[ours], second.scores[theirs]])
        matrix[one, other] = matrix[other, one] = censored_correlation(both, sides)
    return nearest_correlations(matrix)


def censored_correlation(scores: np.ndarray, sides: np.ndarray) -> float:
    """Return the likeliest correlation of standard normal pairs, some known only by a limit."""
    # Put the measured one of each pair first.
    swapped = (sides[:, :1] != 0) & (sides[:, 1:] == 0)
    scores, sides = (np.where(swapped, pairs[:, ::-1], pairs) for pairs in (scores, sides))
    both, one = sides[:, 1] == 0, (sides[:, 0] == 0) & (sides[:, 1] != 0)
    alike = sides.prod(axis=1)

    def deviance(correlation: float) -> float:
        left = 1 - correlation**2
        gaps = (scores[:, 1] - correlation * scores[:, 0]) / np.sqrt(left)
        total = np.sum(gaps[both] ** 2 + np.log(left))
        total -= 2 * log_ndtr(-sides[one, 1] * gaps[one]).sum()
        for sign in (-1, 1):
            rows, matrix = (
                alike == sign,
                np.array([[1, sign * correlation], [sign * correlation, 1]]),
            )
            total -= 2 * np.log(all_below(-sides[rows] * scores[rows], matrix) + 1e-300).sum()
        return float(total)

    bounds = -_LARGEST_CORRELATION, _LARGEST_CORRELATION
    return float(optimize.minimize_scalar(deviance, bounds=bounds, options={"xatol": 1e-4}).x)


def any_and_all(chances: np.ndarray, correlations: np.ndarray) -> dict[str, np.ndarray]:
    """Return the chance that any, and that all, of each row's events happen."""
    scores, total = ndtri(chances), chances.sum(axis=1)
    least, most = chances.min(axis=1), chances.max(axis=1)
    # These bounds hold for any dependence, so they can only mend the integration's error.
    fewest = np.clip(total - (chances.shape[1] - 1), 0, least)
    return {
        "any": np.clip(1 - all_below(-scores, correlations), most, np.minimum(total, 1)),
        "all": np.clip(all_below(scores, correlations), fewest, least),
    }


def _shared_rows(first: _Scores, second: _Scores, pair: str) -> tuple[np.ndarray, np.ndarray]:
    ours, theirs, sites = first.regressor, second.regressor, second.sites.copy()
    if len(ours.coords_) != len(theirs.coords_):
        raise ValueError(
            f"{pair} have different coordinates, {ours.coords_} and {theirs.coords_}. Fit both "
            "with the same."
        )
    if not (len(first.sites) and len(sites)):
        return np.empty(0, dtype=int), np.empty(0, dtype=int)
    if ours.crs_ and theirs.crs_ and ours.crs_ != theirs.crs_:
        sites[:, :2] = transform_points(sites[:, :2], theirs.crs_, ours.crs_)
    placed = np.flatnonzero(np.isfinite(sites).all(axis=1))
    rows = SiteFinder(first.sites, ours.metric_).rows(sites[placed])
    return rows[rows >= 0], placed[rows >= 0]


# The chance that correlated standard normal variables are all below their limits. scipy integrates
# one set of limits at a time, which takes minutes for a map. This is the same method of Genz, on
# all rows at once: each variable in turn is drawn below its limit, given the earlier ones, and the
# chances of those steps are multiplied.


def all_below(limits: np.ndarray, correlations: np.ndarray) -> np.ndarray:
    """Return the chance for each row of `limits`, to about 0.001. The matrix must be regular."""
    limits = limits.clip(-_LARGEST_LIMIT, _LARGEST_LIMIT)
    if limits.shape[1] == 1 or not len(limits):
        return ndtr(limits[:, 0])
    parts = np.split(limits, range(_ROWS_AT_ONCE, len(limits), _ROWS_AT_ONCE))
    return np.concatenate([_integrate(part, correlations) for part in parts])


def _integrate(limits: np.ndarray, correlations: np.ndarray) -> np.ndarray:
    # With the tightest limits first, the later steps vary little from point to point.
    order = np.argsort(limits, axis=1)
    roots = np.linalg.cholesky(correlations[order[:, :, None], order[:, None]])
    deviations = np.einsum("rii->ri", roots)
    limits = np.take_along_axis(limits, order, axis=1) / deviations
    roots = roots / deviations[:, :, None]
    points = _points(limits.shape[1] - 1)
    draws = np.empty((len(limits), *points.shape))
    product = step = ndtr(limits[:, :1])
    for last, uniforms in enumerate(points):
        ndtri(np.maximum(uniforms * step, 1e-300), out=draws[:, last])
        means = (roots[:, last + 1, None, : last + 1] @ draws[:, : last + 1])[:, 0]
        step = ndtr(limits[:, last + 1, None] - means)
        product = product * step
    return product.mean(axis=1)


@functools.cache
def _points(dimensions: int) -> np.ndarray:
    """Return Sobol points at the middles of their cells, a row for each dimension."""
    return (np.floor(qmc.Sobol(dimensions, seed=0).random(_POINTS).T * _POINTS) + 0.5) / _POINTS
