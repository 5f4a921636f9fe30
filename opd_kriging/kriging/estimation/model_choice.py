"""Estimate each candidate covariance, choose among them, and report what went badly."""

from typing import Any, NamedTuple

import numpy as np
from sklearn.exceptions import ConvergenceWarning
from tqdm import tqdm

from ...alerts import warn
from ..covariance.process import Process, Structure
from ..solvers.interface import warn_of_jitter
from .iterated_gls import estimate_by_variogram
from .problem import Estimate, Evaluation, Problem
from .reml import ROUGHLY, estimate_by_reml
from .variogram import LagBins

# The 95% point of χ² on two degrees of freedom, for a sill and a range.
_EVIDENCE_OF_STRUCTURE = 6.0
_FEWEST_RELIABLE = 20


class Fit(NamedTuple):
    """The chosen covariance of W and its trend, with a row for each candidate compared."""

    evaluation: Evaluation
    n_iter: int
    comparison: list[dict[str, Any]] | None


def estimate(problem: Problem, candidates: list[Process]) -> Fit:
    """Fit the candidates and keep the one with the least AIC."""
    _warn_of_small_nugget(problem, candidates[0])
    candidates = [problem.process(candidate) for candidate in candidates]
    rounding = 1e-14 * max(np.abs(problem.response).max(), 1)
    if not candidates[0].free():
        fit = Fit(_held(problem, candidates[0]), 1, None)
    elif np.sqrt(problem.variance) <= 10 * rounding:
        fit = Fit(_without_variation(problem, candidates[0]), 1, None)
    else:
        fit = _best(problem, candidates)
    warn_of_jitter(fit.evaluation.jitter, "for the fit")
    return fit


def _best(problem: Problem, candidates: list[Process]) -> Fit:
    options, bins = problem.options, None
    if options.estimation == "variogram":
        bins = LagBins(
            problem.survey, candidates[0], options.lags, candidates[0].needs_directions()
        )
    with tqdm(unit=" passes", disable=not options.verbose) as bar:
        estimates = []
        for number, model in enumerate(candidates, start=1):
            bar.set_description(f"Fitting {model.name} ({number} of {len(candidates)})")
            estimates.append(
                estimate_by_variogram(problem, model, bins, bar.update)
                if bins
                else estimate_by_reml(problem, problem.space(model), bar.update)
            )
    rows = [_comparison_row(problem, *pair) for pair in zip(candidates, estimates, strict=True)]
    # Rounded, so that families which tie are taken in order and not by rounding error.
    order = sorted(range(len(rows)), key=lambda index: round(rows[index]["aic"], 4))
    chosen = estimates[order[0]]
    _warn_of_weaknesses(problem, chosen)
    comparison = [rows[index] for index in order] if len(rows) > 1 else None
    return Fit(chosen.evaluation, chosen.n_iter, comparison)


def _comparison_row(problem: Problem, template: Process, found: Estimate) -> dict[str, Any]:
    process, deviance = found.evaluation.process, float(found.evaluation.deviance)
    first = process.structures[0]
    return {
        "family": template.structures[0].family,
        "aic": deviance + 2 * len(template.free()),
        "log_likelihood": -deviance / 2,
        "partial_sill": process.partial_sill,
        "range": process.structures[0].range,
        "nugget": process.nugget + process.error + problem.error_variance,
        "smoothness": first.smoothness if first.correlation.smoothness_bounds else np.nan,
        "converged": found.failure is None,
    }


def _held(problem: Problem, model: Process) -> Evaluation:
    solver = problem.solver(model)
    if problem.basis.shape[1]:
        return problem.evaluate(solver)
    return Evaluation(solver.process, problem.ordinary, np.nan, solver.jitter)


def _without_variation(problem: Problem, template: Process) -> Evaluation:
    cause = "y is constant, or the covariates explain it exactly"
    if problem.freedom < 1:
        cause = f"The trend has as many coefficients as there are samples ({len(problem.survey)})"
    warn(
        f"{cause}, so no variation is left to estimate a covariance from. The variances that "
        "were to be estimated are set to 0, and intervals will be too narrow. Check y, or use "
        "fewer covariates."
    )
    neutral = {
        "partial_sill": 0.0,
        "nugget": 0.0,
        "range": problem.survey.extent / 3,
        "azimuth": 0.0,
        "error": 1e-20,
    }
    return _held(
        problem, template.with_values({key: neutral.get(key.name, 1.0) for key in template.free()})
    )


def _warn_of_small_nugget(problem: Problem, model: Process) -> None:
    if model.nugget is not None and model.nugget < problem.error_variance * (1 - 1e-9):
        warn(
            f"The nugget is held at {model.nugget:.4g}, below the measurement-error variance "
            f"{problem.error_variance:.4g} that it includes. It is raised to that, leaving no "
            "microscale variance."
        )


def _warn_of_weaknesses(problem: Problem, chosen: Estimate) -> None:
    if chosen.failure:
        warn(chosen.failure, ConvergenceWarning)
    if problem.freedom < _FEWEST_RELIABLE:
        message = (
            f"{len(problem.survey)} samples are too few to estimate a covariance reliably, so the "
            "intervals may be far too narrow. Hold the parameters that you know, as in "
            "Spherical(range=...)."
        )
    elif problem.independent_deviance() - chosen.evaluation.deviance < _EVIDENCE_OF_STRUCTURE:
        message = _why_no_structure(problem, chosen.evaluation.process)
    elif chosen.limits_reached:
        message = (
            f"The covariance's {' and '.join(chosen.limits_reached)}. The model is usable, but "
            "the data do not determine that value. Look at the semivariogram; add covariates for "
            "a trend, try another family, or hold the parameter."
        )
    else:
        return
    warn(message)


def _why_no_structure(problem: Problem, fitted: Process) -> str:
    """Ask the likelihood whether it is the survey that lacks structure, or only this fit."""
    plain = Structure("exponential", vertical_ratio=None if fitted.is_layered() else 1.0)
    space = problem.space(Process((plain,), error=fitted.error and None))
    best = estimate_by_reml(problem, space, lambda: None, ROUGHLY).evaluation.deviance
    if problem.independent_deviance() - best < 2 * _EVIDENCE_OF_STRUCTURE:
        return (
            "Little or no spatial structure was found: a covariance explains the residuals no "
            "better than independent values do, so expect a map close to the trend. Check that y "
            "is in the order of X and that coords names the right columns."
        )
    remedy = "Use estimation='reml'"
    if problem.options.estimation == "reml":
        remedy = "Free the parameters that are held, or try covariance='adaptive'"
    return (
        "The covariance fits this survey poorly. The survey is clearly structured, yet this fit "
        f"explains it no better than independent values do. {remedy}."
    )
