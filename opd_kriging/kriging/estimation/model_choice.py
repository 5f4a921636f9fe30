"""Estimate each candidate covariance, and choose among them.

Named families are compared by Akaike's criterion. The adaptive search is our own: it starts from
the exponential, and adds anisotropy and a second scale only if a likelihood-ratio test asks.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy.special import chdtri
from tqdm import tqdm

from ..covariance.process import Process, Structure
from ..solvers.interface import Solver
from .iterated_gls import estimate_by_variogram
from .problem import Estimate, Evaluation, Problem
from .reml import ROUGHLY, descend, estimate_by_reml
from .semivariogram import LagBins

_FIRST_RATIO = 0.7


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
    steps = adapt(problem, template, start, bar.update)
    rows = [
        _comparison_row(problem, step.name, step.template, step.estimate) | {"kept": step.kept}
        for step in steps
    ]
    best = chosen(steps)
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
        "nugget": process.nugget + process.error + problem.survey.error_in_nugget,
        "smoothness": longest.smoothness if longest.correlation.smoothness_bounds else np.nan,
        "converged": found.failure is None,
    }


def _held(problem: Problem, model: Process) -> Estimate:
    solver = problem.solver(model)
    if problem.basis.shape[1] or problem.survey.censoring.any():
        return Estimate(problem.evaluate(solver), 1, [])
    return Estimate(Evaluation(model, problem.ordinary, np.nan, solver), 1, [])


class Step(NamedTuple):
    """A model that was tried. `deviance` includes the penalties on ranges and anisotropy."""

    name: str
    template: Process
    estimate: Estimate
    deviance: float
    kept: bool


def adapt(
    problem: Problem, template: Process, start: Evaluation, advance: Callable[[], object]
) -> list[Step]:
    """Return the models tried, in order. The last one that was kept is the choice."""
    steps: list[Step] = []

    def attempt(name: str, template: Process, guess: Process | None = None) -> None:
        space = problem.space(template, penalised=True)
        if guess is None:
            first = start
            if problem.survey.has_third:  # Its neighbours were chosen before the vertical range.
                first = problem.evaluate(problem.solver(start.process))
        else:
            guess = space.model(space.vector(guess))
            if (few := problem.thinned) is not problem:
                rough = descend(few, space, few.evaluate(few.solver(guess)), advance, ROUGHLY)
                guess = rough.evaluation.process
            first = problem.evaluate(problem.solver(guess, like=start.solver))
        found = descend(problem, space, first, advance, ROUGHLY)
        deviance = found.evaluation.deviance + space.penalty(found.evaluation.process)
        kept = True
        if steps:
            added = len(template.free()) - len(chosen(steps).template.free())
            needed = chdtri(added, problem.options.priors.false_step)
            kept = bool(chosen(steps).deviance - deviance > needed)
        steps.append(Step(name, template, found, deviance, kept))

    def best() -> Process:
        return chosen(steps).estimate.evaluation.process

    def turned() -> Process:
        if (few := problem.thinned) is not problem:
            return _turned(few, few.solver(best()))
        return _turned(problem, chosen(steps).estimate.evaluation.solver)

    attempt("exponential", template)
    plane = problem.survey.horizontal.sites.shape[1] > 1
    if plane:
        attempt("anisotropic exponential", _anisotropic(template), turned())
    directed = steps[-1].kept and plane
    so_far = chosen(steps).template
    name = "two anisotropic scales" if directed else "two scales"
    attempt(name, replace(so_far, structures=so_far.structures * 2), _split(best()))
    if plane and not directed and steps[-1].kept:
        attempt("two anisotropic scales", _anisotropic(steps[-1].template), turned())
    return steps


def chosen(steps: list[Step]) -> Step:
    """Return the last step that was kept."""
    return next(step for step in reversed(steps) if step.kept)


def _anisotropic(
    model: Process, azimuth: float | None = None, ratio: float | None = None
) -> Process:
    def turned(part: Structure) -> Structure:
        # The mean range stays, as the major one grows.
        reach = part.range and ratio and part.range / np.sqrt(ratio)
        return replace(part, range=reach, azimuth=azimuth, minor_ratio=ratio, turned=True)

    return replace(model, structures=tuple(map(turned, model.structures)))


def _turned(problem: Problem, solver: Solver) -> Process:
    """Return an isotropic fit stretched in the direction that the likelihood favours."""
    north, northeast, east, southeast = (
        problem.evaluate(
            solver.with_process(_anisotropic(solver.process, azimuth, _FIRST_RATIO))
        ).deviance
        for azimuth in (0.0, 45.0, 90.0, 135.0)
    )
    azimuth = np.degrees(np.arctan2(southeast - northeast, east - north)) / 2
    return _anisotropic(solver.process, azimuth % 180, _FIRST_RATIO)


def _split(model: Process) -> Process:
    """Share one structure, and some of the nugget, between a shorter and a longer one."""
    (part,) = model.structures
    short = replace(
        part, partial_sill=0.3 * part.partial_sill + model.nugget / 3, range=part.range / 4
    )
    long = replace(part, partial_sill=0.7 * part.partial_sill, range=2 * part.range)
    if part.turned:  # Parts that start with one direction are slow to find two.
        short, long = (
            replace(short, azimuth=part.azimuth + 15),
            replace(long, azimuth=part.azimuth - 15),
        )
    return replace(model, structures=(short, long), nugget=model.nugget * 2 / 3)
