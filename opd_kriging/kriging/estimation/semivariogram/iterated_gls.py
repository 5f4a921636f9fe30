"""The paper's estimation: alternate a semivariogram fit and generalised least squares."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ...covariance.process import Process
from ..problem import Estimate, Evaluation, Problem
from .empirical import LagBins
from .weighted_fit import WeightedFit


def estimate_by_variogram(
    problem: Problem, template: Process, bins: LagBins, advance: Callable[[], object]
) -> Estimate:
    """Iterate from OLS until the coefficients of the standardised covariates settle."""
    learnt = template.error is None
    # Repeats are in no bin, and an error that is learnt from them only splits the nugget.
    known = bins.error if learnt else bins.error + template.error
    nugget = None if template.nugget is None else template.nugget + known
    # Bins that stop at the edge of a cluster say nothing of ranges as long as the survey.
    widest = 4 * bins.distances.max() if problem.options.lags.max_lag is None else np.inf
    space = problem.space(
        replace(template, nugget=nugget, error=0.0), bins.distances.min() / 2, widest
    )
    coefficients, tol = problem.ordinary.coefficients, problem.options.tol
    model = solver = None
    # Without their solvers, which are large.
    history: list[tuple[float, np.ndarray, Process]] = []

    def finish(evaluation: Evaluation, failure: str | None = None) -> Estimate:
        return Estimate(evaluation, len(history), space.on_bounds(evaluation.process), failure)

    for _ in range(problem.options.max_iter):
        semivariances = bins.semivariances(problem.residuals(coefficients))
        model = WeightedFit(bins, semivariances, space).solve(model)
        error = problem.repeats.within(model.nugget) if learnt else template.error
        process = replace(model, nugget=max(model.nugget - bins.error - error, 0.0), error=error)
        solver = solver.with_process(process) if solver else problem.solver(process)
        latest = problem.evaluate(solver)
        history.append((latest.deviance, latest.trend.coefficients, process))
        advance()
        previous, coefficients = coefficients, latest.trend.coefficients
        if (change := _largest(coefficients - previous)) < tol:
            return finish(latest)
        for period, (_, earlier, _) in enumerate(history[-3::-1], start=2):
            # Back at an old point, and far closer to it than a damped oscillation would be.
            if _largest(coefficients - earlier) < min(tol, 1e-3 * change):
                likeliest = min(history[-period:], key=lambda entry: entry[0])[2]
                return finish(
                    problem.evaluate(solver.with_process(likeliest)),
                    f"The iteration cycles through {period} fits whose coefficients differ by "
                    f"{change:.2g}; the most likely of them is used. "
                    "estimation='reml' cannot cycle.",
                )
    return finish(
        latest,
        f"The coefficients still moved by {change:.2g} after max_iter={len(history)} iterations "
        f"(tol={tol:g}); the last fit is used. Raise max_iter or tol, or use estimation='reml'.",
    )


def _largest(differences: np.ndarray) -> float:
    return float(np.abs(differences).max(initial=0))
