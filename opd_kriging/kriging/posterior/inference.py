"""Find the posterior of a fitted model, and the intervals of its covariance's parameters."""

from dataclasses import replace

import numpy as np
from scipy.special import ndtri, stdtrit

from ...warp import Warp
from ..covariance.process import Parameter
from ..estimation.problem import FitOptions, Problem
from ..estimation.reml import Likelihood
from ..estimation.semivariogram import LagOptions
from ..model import KrigingModel
from ..solvers.choice import for_search, make_solver
from ..solvers.interface import Solver
from ..survey import Survey
from ..warping import fitted
from . import weighing
from .components import Plausible, Uncertainty
from .weighing import VARIANCES, CovariancePrior, separations_of, spread_of

# Between these numbers of rows, the fitted covariance takes over from the others.
_FEW, _MANY = 60, 150
_ROUNDS, _KEPT = (20, 8, 12), 4
# The prior deviations of the log stretch. A given error does not scale with the sill, so where
# it counts, the stretch is kept small and the variances themselves vary.
_LOOSE, _TIGHT, _NOTABLE_ERROR = 2.0, 0.15, 0.05
# From this multiple of the largest sample on, log Y rises this many times more slowly.
_TAIL_START, _TAIL_SLOPE = 3.0, 4.0
# Above this many rows the likelihood is near enough to a normal one, and too slow to sample.
_LARGEST_SAMPLED = 300
_LONG_ROUNDS = (192, 64, 128, 256)

Intervals = dict[Parameter, tuple[float, float]]


def with_uncertainty(model: KrigingModel, free_warp: bool) -> KrigingModel:
    """Return the model with its plausible covariances, and a warp whose tail suits them."""
    model.uncertainty = _uncertainty_of(model, free_warp)
    if model.uncertainty and free_warp and model.warp and len(model.survey) < _MANY:
        return replace(model, warp=_with_short_tail(model.warp, model))
    return model


def _uncertainty_of(model: KrigingModel, free_warp: bool) -> Uncertainty | None:
    """Return the plausible covariances, or None if the fit estimated nothing that could vary."""
    has_variation = model.process.sill > 0 and len(model.survey) > model.trend_width
    if not has_variation or not (model.estimated or free_warp):
        return None
    prior, stretch = prior_of(model)
    share, models = _fitted_share(model.survey), []
    # Points keep the fitted warp, whose own error is worth about one more coefficient.
    for_warp = 1 + free_warp / len(model.survey)
    if share:
        # The log stretch has a precision of twice the degrees of freedom, and that of its prior.
        freedom = len(model.survey) - model.trend_width + max(stretch, 1e-9) ** -2 / 2
        widening = (stdtrit(freedom, 0.975) / ndtri(0.975)) ** 2
        models.append(Plausible(share, model.process, float(widening * for_warp), True))
    if share < 1:
        solver, held = searching_solver(model), model.evidence(False, stretch, fitted=True)
        weighed = weighing.weigh(prior, model.evidence(free_warp, stretch, False), solver, _ROUNDS)
        # Among non-detects a larger sill comes with a lower mean, and the chance of a measured
        # value stays. A wider variance alone would raise it, so the sill's error is tempered.
        measured = np.mean(model.survey.censoring == 0)
        for weight, scores in weighing.representatives(weighed, _KEPT):
            process = prior.process(scores)
            gram = held.under(solver.with_process(process)).gram
            logs, chances = held.family.stretches(gram, np.ones((1, 1)))
            centre = logs[0] @ chances[0]
            tempered = measured * centre + np.sqrt(measured) * (logs[0] - centre)
            widening = weighing.widening(tempered, chances[0]) * for_warp
            models.append(Plausible(float((1 - share) * weight), process, widening, False))
    return Uncertainty(tuple(models), stretch, free_warp)


def _with_short_tail(warp: Warp, model: KrigingModel) -> Warp:
    """Steepen a learnt warp beyond the largest sample, where no sample bears on it.

    Otherwise the wider variances of a small survey would carry the mean, and still more the
    prediction at a large λ, out along a tail that is a guess. Draws have their own warps.
    """
    logs, (plausibles, models) = model.logs, zip(*model.plausible_models, strict=True)
    weights, widenings = np.transpose([(each.weight, each.widening) for each in plausibles])
    means, variances = np.swapaxes([fitted.far_from_samples(x.gaussian) for x in models], 0, 1)
    mean = weights @ means
    variance = weights @ (widenings[:, None] * variances + (means - mean) ** 2)
    warp = fitted.with_bounded_tail(warp, logs, mean, variance)
    slope = _TAIL_SLOPE ** (1 - _fitted_share(logs))
    if slope <= max(warp.slopes[-1], 1) or (logs.censoring > 0).any():
        return warp
    points = np.r_[logs.values.min() - 1, warp.logs[1:-1], logs.values.max() + np.log(_TAIL_START)]
    points = np.unique(points)
    warped = warp.forward(points)
    return Warp(np.r_[points, points[-1] + 1], np.r_[warped, warped[-1] + slope])


def _fitted_share(survey: Survey) -> float:
    progress = np.clip(np.log(len(survey) / _FEW) / np.log(_MANY / _FEW), 0, 1)
    return float(progress**2 * (3 - 2 * progress))


def prior_of(model: KrigingModel) -> tuple[CovariancePrior, float]:
    """Return the prior of the estimated parameters, and that of the log stretch."""
    process, free = model.process, model.estimated or ()
    held = process.with_values({key: 0.0 for key in free if key.name in VARIANCES}).sill
    stretch, spread = _LOOSE, spread_of(process, separations_of(model.survey))
    if held or model.trend.basis is None:  # A known trend fixes the scale, as a variance does.
        stretch = 0.0
    elif model.given_errors and model.survey.mean_error_variance > _NOTABLE_ERROR * spread:
        stretch = _TIGHT
    return CovariancePrior(process, free, model.survey, stretch == _LOOSE), stretch


def searching_solver(model: KrigingModel) -> Solver:
    """Return the quickest solver with which to compare covariances on a small survey."""
    options = for_search(model.options, model.survey, False)
    return make_solver(model.survey, model.process, options)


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
    prior, stretch = prior_of(model)
    stretch *= prior.relative  # Otherwise the variances vary themselves.
    evidence = model.evidence(False, stretch, fitted=True)
    weighed = weighing.weigh(prior, evidence, searching_solver(model), _LONG_ROUNDS)
    found = [evidence.family.stretches(gram, np.ones((1, 1))) for gram in weighed.grams]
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
