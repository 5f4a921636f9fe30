"""Priors on the trend: weak slopes shrink, and the strongest gain a quadratic term.

This is empirical Bayes, in a form of our own. Each term's effect has a variance that is drawn
towards one that all share. Strong effects thus keep their size, and idle ones go nearly to 0. The
levels of a category are exchangeable.

A quadratic term is the squared distance of its covariate from a centre. Its prior is tight, so it
joins after the covariance has been estimated. Besides following the samples better, it widens the
intervals towards the ends of the covariate's range.
"""

from dataclasses import replace

import numpy as np
from scipy import linalg
from scipy.special import chdtrc, ndtri

from ...kriging.gaussian import TrendEstimate
from ...kriging.model import KrigingModel
from ...kriging.trend import TrendBasis
from ...warp import Warp
from .effects import skewness

# The shared variance, as a share of that of the values, and its prior weights.
_SHARES = np.geomspace(1e-3, 2, 30)
_WEIGHTS = _SHARES**0.25
# The shared variance counts as this many coefficients in each term's own.
_PULL, _ROUNDS = 1.0, 12
_MOST_SCORED, _LEVELS = 5000, np.linspace(0.025, 0.975, 20)
_MOST_QUADRATICS, _LEAST_SCORE, _LEAST_FREEDOM, _FEWEST_VALUES = 4, 1.5, 15, 8

# The centre of each quadratic term, by the column of its covariate.
Centres = dict[int, float]


def shrunk(kriging: KrigingModel, trend: TrendEstimate, prior: np.ndarray | None) -> KrigingModel:
    """Return the model under the prior, or under a far tighter one if the `trend` seems idle.

    The likelihood judges on the Gaussian scale, where a small effect can look real and yet do harm
    among the largest values. So effects that are in doubt must also improve the predictions of y.
    """
    if prior is None or trend.basis is None:
        return kriging
    model = kriging.with_trend(kriging.trend.under(prior))
    estimates = prior @ trend.coefficients
    loadings = prior @ trend.basis.to_original(len(kriging.terms)) @ trend.root
    scores = np.linalg.lstsq(loadings, estimates, rcond=None)[0]
    if chdtrc(len(estimates), scores @ scores) < kriging.priors.beyond_doubt:
        return model
    tighter = kriging.with_trend(kriging.trend.under(kriging.priors.idle_shrinkage * prior))
    return min(model, tighter, key=_left_out_score)


def _left_out_score(kriging: KrigingModel) -> float:
    """Return the leave-one-out CRPS, up to a factor. Nothing counts beyond a censored limit."""
    logs = kriging.logs
    rows = np.arange(0, len(logs), len(logs) // _MOST_SCORED + 1)
    moments = kriging.gaussian.leave_one_out(rows, kriging.terms, True, True)
    deviations = np.sqrt(moments.variance + kriging.survey.error_variances[rows])
    quantiles = moments.mean[:, None] + np.outer(deviations, ndtri(_LEVELS))
    quantiles = (kriging.warp or Warp.identity()).inverse(quantiles) - logs.values.max()
    errors = np.exp(logs.values[rows, None] - logs.values.max()) - np.exp(quantiles.clip(max=50))
    errors *= errors * logs.censoring[rows, None] >= 0
    return float((errors * (_LEVELS - (errors < 0))).sum())


def learn_prior(
    trend: TrendEstimate,
    terms: np.ndarray,
    deviations: dict[int, float],
    leveled: list[int],
    variance: float,
) -> np.ndarray | None:
    """Return rows whose products with β are standard normal before the data, if any.

    The prior covers the columns that have `deviations`, and those of the terms in `leveled`.
    """
    basis = trend.basis
    if basis is None or variance <= 0:
        return None
    width, units = len(terms), []
    identity = np.eye(width + 1)
    for column in basis.kept:
        if column in deviations:
            units.append(identity[[column + 1]] * deviations[column])
    for term in leveled:
        if (columns := basis.kept[terms[basis.kept] == term]).size:
            # Each contrast is a level's effect less that of the first.
            root = np.linalg.cholesky(np.eye(len(columns)) + 1)
            units.append(linalg.solve_triangular(root, identity[columns + 1], lower=True))
    if not units:
        return None
    groups = np.repeat(np.arange(len(units)), [len(rows) for rows in units])
    rows = np.vstack(units)
    loadings = rows @ basis.to_original(width) @ trend.root
    variances = _variances(rows @ trend.coefficients, loadings @ loadings.T, groups, variance)
    return rows / np.sqrt(variances)[:, None]


def _variances(
    estimates: np.ndarray, errors: np.ndarray, groups: np.ndarray, total: float
) -> np.ndarray:
    """Return the prior variance of each effect, given estimates with the covariance `errors`."""
    noise, axes = np.linalg.eigh(errors)
    spreads = np.maximum(noise, 0) + total * _SHARES[:, None]
    deviances = (np.log(spreads) + (estimates @ axes) ** 2 / spreads).sum(axis=1)
    weights = _WEIGHTS * np.exp((deviances.min() - deviances) / 2)
    shared = total * np.exp(np.average(np.log(_SHARES), weights=weights))
    variances, sizes = np.full(len(estimates), shared), np.bincount(groups)
    for _ in range(_ROUNDS):  # Expectation–maximisation.
        precision = np.linalg.inv(errors + np.diag(variances))
        means = variances * (precision @ estimates)
        squares = means**2 + np.maximum(variances - variances**2 * np.diag(precision), 0)
        variances = ((_PULL * shared + np.bincount(groups, squares)) / (_PULL + sizes))[groups]
    return variances


def choose_quadratics(kriging: KrigingModel, columns: list[int]) -> Centres:
    """Return quadratic terms for the columns whose effects are largest, if they show at all."""
    trend, design = kriging.trend, kriging.survey.design
    slopes = np.abs(trend.coefficients[1:])
    clear, sizes = slopes > _LEAST_SCORE * trend.standard_errors()[1:], slopes * design.std(axis=0)
    chosen = [x for x in columns if clear[x] and len(np.unique(design[:, x])) >= _FEWEST_VALUES]
    freedom = np.count_nonzero(kriging.survey.censoring == 0) - kriging.trend_width
    count = np.clip(freedom - _LEAST_FREEDOM, 0, _MOST_QUADRATICS)
    chosen = sorted(sorted(chosen, key=lambda column: -sizes[column])[:count])
    # About this centre the square is uncorrelated with the covariate, whose slope thus stays.
    return {
        column: float(values.mean() + values.std() * skewness(values) / 2)
        for column, values in zip(chosen, design[:, chosen].T, strict=True)
    }


def with_quadratics(kriging: KrigingModel, parents: list[int], design: np.ndarray) -> KrigingModel:
    """Return the model with β estimated again for a design that ends in squares of `parents`."""
    old, width = kriging.trend, len(kriging.terms)
    assert old.prior is not None
    survey = kriging.survey.changed(design=design[kriging.survey.originals])
    spreads = survey.design.std(axis=0)
    sizes = kriging.priors.quadratic_size * np.abs(old.coefficients[1:] * spreads[:width])[parents]
    prior = np.block(
        [
            [old.prior, np.zeros((len(old.prior), len(parents)))],
            [np.zeros((len(parents), width + 1)), np.diag(spreads[width:] / sizes)],
        ]
    )
    trend = TrendEstimate.by_gls(survey, TrendBasis.of(survey.design), kriging.gaussian.solver)
    return kriging.with_trend(
        trend.under(prior),
        samples=replace(kriging.samples, design=design),
        terms=np.r_[kriging.terms, kriging.terms[parents]],
    )
