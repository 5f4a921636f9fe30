"""Bring a survey to one Gaussian field: alternate the warp, the non-detects and the covariance.

The warp is kept only if the survey is better predicted with it than on the plain log scale.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.special import ndtri

from ...warp import Warp
from .. import censoring
from ..covariance.process import Process
from ..survey import PseudoObservations, Survey
from ..warping import fitted
from .problem import Evaluation, Problem
from .reml import descend

_DAMPING = 0.7
_MOST_ROUNDS = 80
_MOST_SCORED = 5000
_LEVELS = (np.arange(40) + 0.5) / 40


@dataclass(frozen=True)
class Scale:
    """A survey's logs, the steps that make them Gaussian, and a fit to the result."""

    logs: Survey
    given_errors: bool
    warp: Warp | None
    pseudo_observations: PseudoObservations | None
    problem: Problem
    evaluation: Evaluation
    settled: bool = True

    def changed(self, warp: Warp | None, pseudo_observations: PseudoObservations | None) -> Self:
        """Return the same covariance under other steps."""
        problem = self.problem.with_survey(
            self.logs.prepared(warp, self.given_errors, pseudo_observations)
        )
        solver = self.evaluation.solver
        if not np.array_equal(problem.survey.noise, solver.survey.noise):
            solver = solver.with_process(solver.process, problem.survey)
        return replace(
            self,
            warp=warp,
            pseudo_observations=pseudo_observations,
            problem=problem,
            evaluation=problem.evaluate(solver),
        )

    def limits(self) -> Survey:
        """Return the survey on the Gaussian scale, with the limits themselves."""
        return self.logs.prepared(self.warp, self.given_errors, None)

    def deviance(self) -> float:
        """Return the deviance of the values and the limits, and not of pseudo-observations."""
        if self.pseudo_observations is None:
            return self.evaluation.deviance
        moments = self.left_out(np.flatnonzero(self.logs.censoring))
        return self.evaluation.deviance + censoring.deviance_gap(
            self.limits(), self.pseudo_observations, *moments
        )

    def left_out(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the mean and variance of each row's Gaussian value, given the rest."""
        survey, error = self.problem.survey, self.evaluation.process.error
        terms = np.arange(survey.design.shape[1])
        moments = self.problem.model(self.evaluation).leave_one_out(rows, terms, True, False)
        variances = moments.variance + survey.error_variances[rows] + error
        return moments.mean - error / 2, np.maximum(
            variances, 1e-10 * self.problem.variance + 1e-30
        )


def first_pseudo_observations(limits: Survey) -> PseudoObservations | None:
    """Return pseudo-observations that know nothing of space, or None if no row is censored."""
    if not (count := np.count_nonzero(limits.censoring)):
        return None
    mean, variance = censoring.without_space(limits.values, limits.censoring)
    return censoring.pseudo_observations(limits, np.full(count, mean), np.full(count, variance))


def settle(
    scale: Scale,
    template: Process,
    advance: Callable[[], object],
    *,
    knots: np.ndarray | None = None,
    penalised: bool = False,
    tolerance: float = 1e-3,
) -> Scale:
    """Alternate until nothing moves by `tolerance`. The warp is learnt only if it has `knots`."""
    censored = np.flatnonzero(scale.logs.censoring)
    basis = scale.problem.basis
    unmeasured = basis[censored] @ censoring.unmeasured_directions(basis, scale.logs.censoring)
    leverages = (np.linalg.qr(unmeasured)[0] ** 2).sum(axis=1)
    for _ in range(_MOST_ROUNDS):
        reshaped = propagated = 0.0
        if knots is not None:
            scale, reshaped = _step_of_warp(scale, knots)
        if scale.pseudo_observations is not None:
            scale, propagated = _step_of_pseudo_observations(
                scale, scale.pseudo_observations, leverages
            )
        scale, refitted = _step_of_covariance(scale, template, penalised, advance)
        if max(reshaped, propagated, refitted) < tolerance:
            return replace(scale, settled=True)
    return replace(scale, settled=False)


def _step_of_warp(scale: Scale, knots: np.ndarray) -> tuple[Scale, float]:
    problem, (process, trend, _, solver) = scale.problem, scale.evaluation
    # Pseudo-observations keep their distance from the limits, and a known trend stays where it is.
    warped = (scale.warp or Warp.identity()).forward(scale.logs.values)
    regression = np.column_stack([problem.basis, problem.response + process.offset - warped])
    found = fitted.likeliest_warp(
        scale.logs, knots, regression, solver, trend.squared_error, problem.options.priors
    )
    old = scale.warp.slopes if scale.warp else 1
    return scale.changed(found, scale.pseudo_observations), float(
        np.abs(np.log(found.slopes / old)).max()
    )


def _step_of_pseudo_observations(
    scale: Scale, old: PseudoObservations, leverages: np.ndarray
) -> tuple[Scale, float]:
    censored, limits = np.flatnonzero(scale.logs.censoring), scale.limits()
    means, variances = scale.left_out(censored)
    total = 2 * scale.evaluation.process.offset or variances.mean()
    total *= scale.problem.options.priors.unmeasured_reach**2
    wanted = censoring.anchored(
        censoring.pseudo_observations(limits, means, variances), leverages, total
    )
    moved = _disagreement(old, wanted, means - limits.values[censored], variances)
    return scale.changed(scale.warp, censoring.blended(old, wanted, _DAMPING)), moved


def _step_of_covariance(
    scale: Scale, template: Process, penalised: bool, advance: Callable[[], object]
) -> tuple[Scale, float]:
    problem, start = scale.problem, scale.evaluation
    template = problem.process(template)
    if not template.free():
        if template != start.process:  # A held nugget includes errors that have moved.
            start = problem.evaluate(start.solver.with_process(template))
        return replace(scale, evaluation=start), 0.0
    space = problem.space(template, penalised=penalised)
    end = descend(problem, space, start, advance, 1e-10, max_iter=1).evaluation
    before, after = (fit.deviance + space.penalty(fit.process) for fit in (start, end))
    return replace(scale, evaluation=end), float(np.sqrt(abs(before - after) / len(scale.logs)))


def _disagreement(
    old: PseudoObservations, new: PseudoObservations, means: np.ndarray, variances: np.ndarray
) -> float:
    """Return the typical change in a censored row's own mean and deviation, in deviations."""

    def posterior(pseudo_observations: PseudoObservations) -> np.ndarray:
        gain = variances / (variances + pseudo_observations.variances)
        return np.array(
            [gain * (pseudo_observations.offsets - means) / np.sqrt(variances), np.sqrt(1 - gain)]
        )

    return float(np.sqrt(np.mean((posterior(new) - posterior(old)) ** 2)))


def with_learnt_warp(
    plain: Scale, template: Process, advance: Callable[[], object], penalised: bool
) -> Scale:
    """Return the survey under the likeliest warp, or `plain` if the data do not favour that."""
    if (knots := fitted.knots_of(plain.logs)) is None:
        return plain
    priors = plain.problem.options.priors
    warped = settle(plain, template, advance, knots=knots, penalised=penalised, tolerance=0.03)
    if warped.warp is None or plain.deviance() - warped.deviance() < priors.warp_evidence:
        return plain
    warped = warped.changed(
        fitted.with_tame_top(warped.warp, plain.logs, priors), warped.pseudo_observations
    )
    rng = np.random.default_rng(plain.problem.options.solver.seed)
    rows = np.sort(rng.permutation(len(plain.logs))[:_MOST_SCORED])
    losses = _left_out_scores(warped, rows) - _left_out_scores(plain, rows)
    return (
        plain
        if losses.mean() > priors.warp_shortfall * losses.std() / np.sqrt(len(rows))
        else warped
    )


def _left_out_scores(scale: Scale, rows: np.ndarray) -> np.ndarray:
    """Return each row's leave-one-out CRPS, up to a factor, ignoring what lies beyond its limit."""
    means, variances = scale.left_out(rows)
    quantiles = means[:, None] + np.outer(np.sqrt(variances), ndtri(_LEVELS))
    logs, side = scale.logs.values[rows, None], scale.logs.censoring[rows, None]
    predicted = (scale.warp or Warp.identity()).inverse(quantiles)
    top = logs.max()
    errors = np.exp(logs - top) - np.exp(np.minimum(predicted - top, 100))
    errors[errors * side < 0] = 0
    return np.maximum(_LEVELS * errors, (_LEVELS - 1) * errors).sum(axis=1)
