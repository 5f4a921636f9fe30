"""Start from the exponential, and add anisotropy and a second scale only on evidence."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import chdtri

from ...covariance.process import Process, Structure
from ...solvers.interface import Solver
from ..problem import Estimate, Evaluation, Problem
from .reml import ROUGHLY, descend

_FALSE_STEP = 0.05
_FIRST_RATIO = 0.7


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
            kept = bool(chosen(steps).deviance - deviance > chdtri(added, _FALSE_STEP))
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
