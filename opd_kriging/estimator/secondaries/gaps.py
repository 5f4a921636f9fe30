"""Samples at which a secondary is only kriged are noisier than the others, by a known amount."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ...kriging.covariance.specification import candidates
from ...kriging.estimation.likelihood.reml import ROUGHLY, estimate_by_reml
from ...kriging.estimation.problem import FitOptions, Problem
from ...kriging.estimation.steps.non_detects import filled_in
from ...kriging.gaussian import TrendEstimate
from ...kriging.solvers.choice import solver_name
from ...kriging.survey import Samples, Survey
from .together import Secondaries

_MOST_ROWS, _REFITS, _LEAST_FREEDOM = 600, 2, 5


def settle_gaps(
    samples: Samples,
    secondaries: Secondaries,
    deviations: np.ndarray,
    known: np.ndarray | None,
    options: FitOptions,
    prior: Callable[[TrendEstimate, float], np.ndarray | None],
) -> tuple[np.ndarray | None, float]:
    """Return each sample's further noise, or else the mean variance that is left in the field.

    The noise depends on the coefficients, and they on it, so rough fits find both in turn. Where
    the samples' errors are all much alike, the target's own covariance describes them better.
    """
    survey = Survey.of(samples)
    rows = survey.first_rows
    chosen = np.random.default_rng(options.solver.seed).permutation(len(rows))[:_MOST_ROWS]
    rows = rows[np.sort(chosen)]
    originals = survey.originals[rows]
    values = filled_in(survey.values, survey.censoring)
    survey = replace(survey, values=values, censoring=0 * survey.censoring).subset(rows)
    dimensions = samples.coordinates.shape[1]
    template = replace(candidates("adaptive", dimensions, samples.metric, False)[0], error=0.0)
    solver = replace(options.solver, name=solver_name("auto", len(rows)))
    options = replace(options, estimation="reml", solver=solver)
    problem = Problem(survey, known, options)
    if problem.freedom < _LEAST_FREEDOM or not problem.has_variation:
        return None, 0.0

    def fit(noise: np.ndarray) -> tuple[float, np.ndarray]:
        """Return the deviance under this noise, and the noise that the coefficients then give."""
        noisy = problem.with_survey(replace(survey, vagueness=noise[originals]))
        space = noisy.space(template, penalised=True)
        found = estimate_by_reml(noisy, space, lambda: None, ROUGHLY).evaluation
        trend = noisy.model(found).trend
        coefficients = trend.under(prior(trend, survey.values.var())).coefficients
        return found.deviance, secondaries.variance(
            deviations * coefficients[-deviations.shape[1] :]
        )

    plain, first = fit(np.zeros(len(deviations)))
    noise = first
    for _ in range(_REFITS):
        deviance, noise = fit(noise)
    return (noise, 0.0) if deviance < plain else (None, float(first.mean()))
