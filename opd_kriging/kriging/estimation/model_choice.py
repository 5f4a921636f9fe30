"""Estimate each candidate covariance, and choose among them."""

from typing import Any, NamedTuple

import numpy as np
from tqdm import tqdm

from ..covariance.process import Process
from .likelihood import adaptive
from .likelihood.reml import ROUGHLY, estimate_by_reml
from .problem import Estimate, Evaluation, Problem
from .semivariogram.empirical import LagBins
from .semivariogram.iterated_gls import estimate_by_variogram


class Choice(NamedTuple):
    """The chosen candidate and its estimate, with a row for each candidate compared."""

    template: Process
    estimate: Estimate
    comparison: list[dict[str, Any]] | None = None


def working_model(candidates: list[Process]) -> Process:
    """Return the candidate under which the steps before the choice are made."""
    return next((model for model in candidates if model.name == "exponential"), candidates[0])


def choose(
    problem: Problem, candidates: list[Process], adapt: bool, start: Evaluation | None, bar: tqdm
) -> Choice:
    """Fit the candidates, or if `adapt` build on the one given. `start` is a rough fit, if any."""
    first = problem.process(candidates[0])
    if not first.free():
        return Choice(candidates[0], _held(problem, first))
    if not problem.has_variation:
        neutral = {
            "partial_sill": 0.0,
            "nugget": 0.0,
            "range": problem.survey.extent / 3,
            "azimuth": 0.0,
            "error": 1e-20,
        }
        flat = first.with_values({key: neutral.get(key.name, 1.0) for key in first.free()})
        return Choice(candidates[0], _held(problem, flat))
    return _adapted(problem, first, start, bar) if adapt else _least_aic(problem, candidates, bar)


def _least_aic(problem: Problem, candidates: list[Process], bar: tqdm) -> Choice:
    options, bins = problem.options, None
    if options.estimation == "variogram":
        bins = LagBins(
            problem.survey,
            candidates[0],
            options.lags,
            candidates[0].needs_directions(),
            for_fit=True,
        )
    rows, best = [], None
    for number, candidate in enumerate(candidates, start=1):
        bar.set_description(f"Fitting {candidate.name} ({number} of {len(candidates)})")
        model = problem.process(candidate)
        if bins:
            found = estimate_by_variogram(problem, model, bins, bar.update)
        else:
            found = estimate_by_reml(problem, problem.space(model), bar.update)
        rows.append(_comparison_row(problem, candidate.name, model, found))
        # Rounded, so that families which tie are taken in order and not by rounding error.
        rows.sort(key=lambda row: round(row["aic"], 4))
        if rows[0]["family"] == candidate.name:
            best = Choice(candidate, found)
    assert best is not None
    return best._replace(comparison=rows if len(rows) > 1 else None)


def _adapted(problem: Problem, template: Process, start: Evaluation | None, bar: tqdm) -> Choice:
    bar.set_description("Adapting the covariance")
    if start is None:
        space = problem.space(template, penalised=True)
        start = estimate_by_reml(problem, space, bar.update, 10 * ROUGHLY).evaluation
    steps = adaptive.adapt(problem, template, start, bar.update)
    rows = [
        _comparison_row(problem, step.name, step.template, step.estimate) | {"kept": step.kept}
        for step in steps
    ]
    best = adaptive.chosen(steps)
    return Choice(best.template, best.estimate, rows)


def _comparison_row(
    problem: Problem, name: str, template: Process, found: Estimate
) -> dict[str, Any]:
    process, deviance = found.evaluation.process, float(found.evaluation.deviance)
    longest = max(process.structures, key=lambda structure: structure.range)
    return {
        "family": name,
        "aic": deviance + 2 * len(template.free()),
        "log_likelihood": -deviance / 2,
        "partial_sill": process.partial_sill,
        "range": longest.range,
        "nugget": process.nugget + process.error + problem.error_variance,
        "smoothness": longest.smoothness if longest.correlation.smoothness_bounds else np.nan,
        "converged": found.failure is None,
    }


def _held(problem: Problem, model: Process) -> Estimate:
    solver = problem.solver(model)
    if problem.basis.shape[1] or problem.survey.censoring.any():
        return Estimate(problem.evaluate(solver), 1, [])
    return Estimate(Evaluation(model, problem.ordinary, np.nan, solver), 1, [])
