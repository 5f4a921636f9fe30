"""Find the posterior of a fitted model's covariance and warp."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from scipy.special import ndtri, stdtrit

from ...warp import Warp
from ..covariance.process import Parameter
from ..solvers.choice import for_search, make_solver
from ..solvers.interface import Solver
from ..survey import Survey
from ..trend import TrendBasis
from ..warping.family import Evidence, WarpFamily
from ..warping.fitted import with_low_values_drawn_in
from . import weighing
from .components import Component, Posterior
from .weighing import VARIANCES, CovariancePrior, separations_of, spread_of

if TYPE_CHECKING:
    from ..model import KrigingModel

_ROUNDS, _KEPT = (20, 8, 12), 4
_LEAST_FREEDOM = 3


def infer(model: KrigingModel, free_warp: bool) -> Posterior:
    """Return the posterior of all that the fit estimated."""
    survey, information = model.survey, model.information
    # A stated error may have left nothing for the fitted sill, which is then all the more in doubt.
    has_variation = model.process.sill + survey.error_variance * model.given_errors > 0
    if not (has_variation and len(survey) > model.trend_width and (model.estimated or free_warp)):
        return Posterior.known(model.process)
    prior, deviation = prior_of(model)
    share, components = fitted_share(model), []
    # Points keep the fitted warp, whose own error is worth about one more coefficient.
    for_warp = 1 + free_warp / information
    if share:
        # The log slope has a precision of twice the degrees of freedom, and that of its prior.
        freedom = max(information - model.trend_width, 1) + max(deviation, 1e-9) ** -2 / 2
        inflation = (stdtrit(freedom, 0.975) / ndtri(0.975)) ** 2
        components.append(Component(share, model.process, float(inflation * for_warp), True))
    if share < 1:
        held = evidence_of(model, False, deviation, True)
        solver = searching_solver(model, held.survey)
        evidence = evidence_of(model, free_warp, deviation, False)
        weighed = weighing.weigh(prior, evidence, solver, _ROUNDS)
        # Among non-detects a larger sill comes with a lower mean, and the chance of a measured
        # value stays. A wider variance alone would raise it, so the sill's error is tempered.
        measured = np.mean(survey.censoring == 0)
        nugget_is_free = Parameter("nugget") in (model.estimated or ())
        for weight, scores in weighing.representatives(weighed, _KEPT):
            process = prior.process(scores)
            gram = held.under(solver.with_process(process)).gram
            logs, chances = held.family.overall_slopes(gram, np.ones((1, 1)))
            centre = logs[0] @ chances[0]
            tempered = measured * centre + np.sqrt(measured) * (logs[0] - centre)
            inflation = weighing.inflation(tempered, chances[0]) * for_warp
            process = model.declustering.shared(process) if nugget_is_free else process
            components.append(Component(float((1 - share) * weight), process, inflation, False))
    return Posterior(tuple(components), deviation, free_warp)


def fitted_share(model: KrigingModel) -> float:
    """Return the fitted covariance's weight, which grows smoothly from 0 to 1 with the survey."""
    if model.process.sill < model.priors.notable_error * model.survey.error_variance:
        return 0.0
    few, many = model.priors.few, model.priors.many
    progress = np.clip(np.log(model.information / few) / np.log(many / few), 0, 1)
    return float(progress**2 * (3 - 2 * progress))


def prior_of(model: KrigingModel) -> tuple[CovariancePrior, float]:
    """Return the prior of the estimated parameters, and the deviation of the log overall slope."""
    process, free, survey, priors = model.process, model.estimated or (), model.survey, model.priors
    held = process.with_values({key: 0.0 for key in free if key.name in VARIANCES}).sill
    deviation, spread = priors.slope_deviation, spread_of(process, separations_of(survey))
    if held or model.trend.basis is None:  # A known trend fixes the scale, as a variance does.
        deviation = 0.0
    elif model.given_errors and survey.error_variance > priors.notable_error * spread:
        deviation = priors.tied_slope_deviation
    relative = deviation == priors.slope_deviation
    return CovariancePrior(process, free, survey, relative, priors), deviation


def evidence_of(model: KrigingModel, free_warp: bool, deviation: float, fitted: bool) -> Evidence:
    """Return the likelihood of the warps around the `fitted` one, or else around the log."""
    warp, raw, rows = model.warp or Warp.identity(), model.unwarped, model.declustering.rows
    base = warp
    if free_warp:
        base = with_low_values_drawn_in(
            warp if fitted else Warp.identity(), raw[rows], model.priors
        )
    if len(rows) < model.trend_width + _LEAST_FREEDOM:
        rows = np.arange(len(raw))
    survey = model.survey if len(rows) == len(raw) else model.survey.subset(rows)
    basis = model.trend.basis
    if basis is not None and survey is not model.survey:
        basis = TrendBasis.of(survey.design)  # Some column may vary only within groups.
    columns = np.empty((len(rows), 0)) if basis is None else basis.apply(survey.design)
    prior = np.zeros((0, columns.shape[1]))
    if basis is not None and model.trend.prior is not None:
        # What shrinkage keeps the trend from explaining is left to the field.
        prior = model.trend.prior @ basis.to_original(survey.design.shape[1])
    width = min(max(columns.shape[1] - len(prior), 1), columns.shape[1])
    family = WarpFamily(survey, raw[rows], base, free_warp, deviation, width, model.priors)
    # With a last weight of 1, these give what a warp adds to the survey's values.
    changes = np.column_stack([family.ramps(raw), family.level - warp.forward(raw)])
    columns = np.hstack([columns, changes[rows]])
    level = model.trend.log_trend(survey.design) if basis is None else family.level
    columns[:, -1] += survey.values - level
    return Evidence(
        survey, family, changes, columns, np.pad(prior, ((0, 0), (0, changes.shape[1])))
    )


def searching_solver(model: KrigingModel, survey: Survey) -> Solver:
    """Return the quickest solver with which to compare covariances on a small survey."""
    return make_solver(survey, model.process, for_search(model.options, survey, False))
