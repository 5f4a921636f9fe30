"""Tell the user what went badly in a fit."""

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from ...alerts import WarningKind, warn
from ..covariance.process import Process, Structure
from ..model import KrigingModel
from ..solvers.interface import warn_of_jitter
from .problem import Estimate, Problem
from .reml import ROUGHLY, estimate_by_reml

# The 95% point of χ² on two degrees of freedom, for a sill and a range.
_EVIDENCE_OF_STRUCTURE = 6.0
_FEWEST_RELIABLE = 20
# With more sites, close neighbours seldom leave too few, and looking would slow every small fit.
_MOST_DECLUSTERED = 120
_NEARLY_FLAT, _MOST_SITES = 1.25, 300


def report(
    problem: Problem, model: KrigingModel, template: Process, chosen: Estimate, settled: bool
) -> None:
    """Warn of each weakness. Unless `settled`, the pseudo-observations were still moving."""
    if template.nugget is not None and template.nugget < problem.error_in_nugget * (1 - 1e-9):
        warn(
            f"The nugget is held at {template.nugget:.4g}, below the measurement-error variance "
            f"{problem.error_in_nugget:.4g} that it includes. It is raised to that, leaving no "
            "microscale variance.",
            WarningKind.ARGUMENT,
        )
    if chosen.failure:
        warn(chosen.failure, WarningKind.CONVERGENCE, ConvergenceWarning)
    if not settled:
        warn(
            "The fit to the censored rows had not settled when it was stopped; the last one is "
            "used. Too few measured values may be left, in the survey or in a level of a "
            "covariate: hold the parameters that you know, or merge levels.",
            WarningKind.CONVERGENCE,
            ConvergenceWarning,
        )
    if problem.process(template).free() and (found := _chief_weakness(problem, model, chosen)):
        warn(*found)
    warn_of_jitter(chosen.evaluation.solver.jitter, "for the fit")


def _chief_weakness(
    problem: Problem, model: KrigingModel, chosen: Estimate
) -> tuple[str, WarningKind] | None:
    """Return the chief reason not to trust an estimated covariance, if there is one."""
    if not problem.has_variation:
        cause = "y is constant, or the covariates explain it exactly"
        if problem.freedom < 1:
            cause = (
                f"The trend has as many coefficients as there are samples ({len(problem.survey)})"
            )
        return (
            f"{cause}, so no variation is left to estimate a covariance from. The variances that "
            "were to be estimated are set to 0, and intervals will be too narrow. Check y, or use "
            "fewer covariates."
        ), WarningKind.COVARIANCE
    if model.given_errors and problem.error_variance > problem.variance:
        return (
            f"The measurement-error variance ({problem.error_variance:.3g}) is larger than all the "
            f"variation of the logs about the trend ({problem.variance:.3g}), which leaves next to "
            "nothing for the ground. The map is flat, and its limits may be too low. Check that "
            "the error is a variance of log y, and give a smaller one if it is a guess."
        ), WarningKind.COVARIANCE
    rows = model.survey.first_rows
    if len(rows) <= _MOST_DECLUSTERED or len(rows) < len(model.survey):
        rows = model.declustering.rows
    measured = int((model.survey.censoring[rows] == 0).sum())
    if min(len(rows) - model.trend_width, measured) < _FEWEST_RELIABLE:
        kinds = "measured " * (measured < len(rows)) + "distinct " * (len(rows) < len(model.survey))
        outcome = "the intervals may be far too narrow. Set parameter_uncertainty=True, or hold"
        if not model.posterior.is_known:
            outcome = "the intervals are wide, and rest partly on a prior. Add samples, or hold"
        return (
            f"{measured} {kinds}{'sample is' if measured == 1 else 'samples are'} too few to "
            f"estimate a covariance reliably, so {outcome} the parameters that you know, as in "
            "Spherical(range=...)."
        ), WarningKind.FEW_SAMPLES
    independent = problem.independent_deviance()
    # Wild repeats swamp the likelihood of a semivariogram's fit, and have a warning of their own.
    swamped = chosen.evaluation.process.error and problem.repeats.discordant.size
    if independent - chosen.evaluation.deviance < _EVIDENCE_OF_STRUCTURE and not swamped:
        return _why_no_structure(
            problem, model, chosen.evaluation.process, independent
        ), WarningKind.COVARIANCE
    if chosen.limits_reached:
        return (
            f"The covariance's {' and '.join(chosen.limits_reached)}. The model is usable, but "
            "the data do not determine that value. Look at the semivariogram; add covariates for "
            "a trend, try another family, or hold the parameter."
        ), WarningKind.COVARIANCE
    return None


def _why_no_structure(
    problem: Problem, model: KrigingModel, fitted: Process, independent: float
) -> str:
    """Ask the likelihood whether it is the survey that lacks structure, or only this fit."""
    plain = Structure("exponential", vertical_ratio=None if fitted.is_layered() else 1.0)
    space = problem.space(Process((plain,), error=fitted.error and None))
    best = estimate_by_reml(problem, space, lambda: None, ROUGHLY).evaluation.deviance
    if independent - best < 2 * _EVIDENCE_OF_STRUCTURE:
        return (
            "Little or no spatial structure was found: a covariance explains the residuals no "
            f"better than independent values do. {_what_the_map_shows(model)} Check that y "
            "is in the order of X and that coords names the right columns."
        )
    remedy = "Use estimation='reml'"
    if problem.options.estimation == "reml":
        remedy = "Free the parameters that are held, or try covariance='adaptive'"
    return (
        "The covariance fits this survey poorly. The survey is clearly structured, yet this fit "
        f"explains it no better than independent values do. {remedy}."
    )


def _what_the_map_shows(model: KrigingModel) -> str:
    """Krige just beside the samples, where the map departs most from the trend."""
    samples = model.samples
    beside = samples.coordinates[:: len(samples.values) // _MOST_SITES + 1] * (1 - 1e-13) + 1e-12
    moments = model.moments(beside, np.tile(samples.design.mean(axis=0), (len(beside), 1)), False)
    logs = moments.mean if model.warp is None else model.warp.inverse(moments.mean)
    if (factor := np.exp(np.ptp(logs))) < _NEARLY_FLAT:
        return "Expect a map close to the trend."
    return (
        "Even so the map follows single samples, in spots that may be chance: apart from the "
        f"trend, its highest is {factor:,.{int(factor < 10)}f} times its lowest."
    )
