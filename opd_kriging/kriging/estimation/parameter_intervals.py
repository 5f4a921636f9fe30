"""Intervals for the parameters of a covariance, on the scale of the fitted warp."""

import numpy as np
from scipy.special import ndtri

from ..covariance.process import Parameter
from ..model import KrigingModel
from ..posterior import weighing
from ..posterior.inference import evidence_of, prior_of, searching_solver
from ..posterior.weighing import VARIANCES
from .problem import FitOptions, Problem
from .reml import Likelihood
from .semivariogram import LagOptions

# Above this many rows the likelihood is near enough to a normal one, and too slow to sample.
_LARGEST_SAMPLED = 300
_ROUNDS = (192, 64, 128, 256)

Intervals = dict[Parameter, tuple[float, float]]


def parameter_intervals(model: KrigingModel, lags: LagOptions, level: float) -> Intervals:
    """Return the equal-tailed interval of each parameter that was estimated."""
    if not model.estimated:
        return {}
    if not model.process.sill:
        return dict.fromkeys(model.estimated, (np.nan, np.nan))
    if len(model.survey) <= _LARGEST_SAMPLED:
        return _from_posterior(model, level)
    return _from_curvature(model, lags, level)


def _from_posterior(model: KrigingModel, level: float) -> Intervals:
    prior, deviation = prior_of(model)
    deviation *= prior.relative  # Otherwise the variances vary themselves.
    evidence = evidence_of(model, False, deviation, fitted=True)
    weighed = weighing.weigh(prior, evidence, searching_solver(model, evidence.survey), _ROUNDS)
    found = [evidence.family.overall_slopes(gram, np.ones((1, 1))) for gram in weighed.grams]
    logs, chances = (np.vstack(each) for each in zip(*found, strict=True))
    processes, intervals = [prior.process(scores) for scores in weighed.scores], {}
    for key in model.estimated or ():
        values, weights = np.array([each.value(key) for each in processes]), weighed.weights
        if key.name in VARIANCES:
            values = (values[:, None] * np.exp(-2 * logs)).ravel()
            weights = (weights[:, None] * chances).ravel()
        order = np.argsort(values)
        below = np.cumsum(weights[order]) - weights[order] / 2
        lower, upper = np.interp([(1 - level) / 2, (1 + level) / 2], below, values[order])
        intervals[key] = float(lower), float(upper)
    return intervals


def _from_curvature(model: KrigingModel, lags: LagOptions, level: float) -> Intervals:
    known = model.trend.coefficients if model.trend.basis is None else None
    problem = Problem(model.survey, known, FitOptions("reml", lags, model.options, 0.0, 1, False))
    space = problem.space(model.process.with_values(dict.fromkeys(model.estimated or ())))
    evaluation = problem.evaluate(model.gaussian.solver)
    # This is the curvature of the deviance. A parameter that has no effect spans its whole range.
    curvature = Likelihood(problem, space, evaluation).derivatives()[1]
    variances = 2 * np.diag(np.linalg.inv(curvature + 1e-6 * np.eye(len(curvature))))
    centre, margins = space.vector(model.process), ndtri((1 + level) / 2) * np.sqrt(variances)
    # A nugget is often next to 0, where its own scale suits a normal better than its log does.
    linear, ends = np.array(space.names) == "nugget", np.outer([-1, 1], margins)
    ends[:, linear] = np.log(np.maximum(1 + ends[:, linear], 1e-9))
    lower, upper = map(space.model, centre + ends)
    intervals = {key: (lower.value(key), upper.value(key)) for key in space.parameters}
    for key, margin in zip(space.parameters, np.minimum(np.degrees(margins), 90), strict=True):
        if key.name == "azimuth":  # The search space would turn these back into 0 to 180.
            intervals[key] = model.process.value(key) - margin, model.process.value(key) + margin
    return intervals
