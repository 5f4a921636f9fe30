"""Restricted maximum likelihood, by second-order steps on an analytic gradient.

REML is from Patterson and Thompson (1971). The exact solver's curvature is the average information
of Gilmour, Thompson and Cullis (1995).
"""

import heapq
import itertools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .. import newton
from ..covariance.process import Process
from ..solvers.choice import uses_neighbors
from .problem import Estimate, Evaluation, Problem
from .search_space import SearchSpace

# Up to this many samples the likelihood often has several maxima, and restarts are cheap.
_LARGEST_RESTARTED = 500
# A gain in deviance that no decision can notice. It is raised for a large survey.
ROUGHLY = 0.05


@dataclass(frozen=True)
class Likelihood:
    """The deviance under one covariance, plus the space's penalty: a point for `newton`."""

    problem: Problem
    space: SearchSpace
    evaluation: Evaluation

    @property
    def value(self) -> float:
        """The objective."""
        return self.evaluation.deviance + self.space.penalty(self.evaluation.process)

    def derivatives(self) -> tuple[np.ndarray, np.ndarray]:
        """Return its gradient and its information, with respect to the space's vector."""
        problem, solver, trend = self.problem, self.evaluation.solver, self.evaluation.trend
        residuals = problem.residuals(trend.coefficients) + solver.process.offset
        columns = np.column_stack([residuals, problem.basis @ trend.root])
        found, curvature = solver.derivatives(columns, self.space.names, np.ones(len(columns)))
        if not problem.basis.shape[1]:
            # With no intercept to absorb it, the offset in the mean moves with every variance.
            white = solver.whiten(np.column_stack([residuals, np.ones_like(residuals)]))[0]
            pull = white[:, 0] @ white[:, 1]
            parts = [
                part._replace(partial_sill=part.partial_sill + pull) for part in found.structures
            ]
            found = type(found)(parts, found.nugget + pull, found.error + pull)
        root = self.space.gradient(solver.process, curvature)
        _, slopes, bends = self.space.penalties(solver.process)
        return self.space.gradient(solver.process, found) + slopes, root.T @ root + np.diag(bends)


def estimate_by_reml(
    problem: Problem, space: SearchSpace, advance: Callable[[], object], gain: float | None = None
) -> Estimate:
    """Maximise the restricted likelihood from the best of a few starting points.

    The search stops when a step promises less than `gain`, or else at the problem's tolerance.
    """
    if problem.thinned is not problem:
        rough = estimate_by_reml(problem.thinned, space, advance, ROUGHLY).evaluation.process
        starts = [problem.evaluate(problem.solver(rough))]
    else:
        restarts = 3 if gain is None and len(problem.survey) <= _LARGEST_RESTARTED else 1
        starts = likeliest(problem, space, space.starts(), restarts)
    runs = [descend(problem, space, start, advance, gain) for start in starts]
    best = min(runs, key=lambda run: round(run.evaluation.deviance, 4))
    if space.directional and uses_neighbors(problem.options.solver, len(problem.survey)):
        # Which samples are neighbours depends on the anisotropy that has just been found.
        again = problem.evaluate(problem.solver(best.evaluation.process))
        final = descend(problem, space, again, advance, gain)
        return final._replace(n_iter=best.n_iter + final.n_iter)
    return best


def likeliest(
    problem: Problem, space: SearchSpace, starts: list[Process], count: int
) -> list[Evaluation]:
    """Return the fits at the `count` starts of least deviance."""
    solver = problem.solver(starts[0])
    solvers = itertools.chain([solver], map(solver.with_process, starts[1:]))
    points = (Likelihood(problem, space, problem.evaluate(each)) for each in solvers)
    return [
        point.evaluation
        for point in heapq.nsmallest(count, points, lambda point: round(point.value, 6))
    ]


def descend(
    problem: Problem,
    space: SearchSpace,
    start: Evaluation,
    advance: Callable[[], object],
    gain: float | None = None,
    max_iter: int | None = None,
) -> Estimate:
    """Go from one fit to the nearest maximum."""
    options, first = problem.options, space.vector(start.process)

    def evaluate(vector: np.ndarray) -> Likelihood:
        if vector is first and space.holds(start.process):
            return Likelihood(problem, space, start)
        advance()
        return Likelihood(
            problem, space, problem.evaluate(start.solver.with_process(space.model(vector)))
        )

    # At a gradient of tol per sample, a step gains about tol² per sample.
    count = len(problem.survey)
    least = (
        max(count * options.tol**2, 1e-14 * count)
        if gain is None
        else gain * max(np.sqrt(count / 2000), count / 5000, 1)
    )
    stopping = newton.Stopping(options.tol * count, least, max_iter or options.max_iter)
    found = newton.minimise(evaluate, first, space.lower, space.upper, stopping)
    failure = None
    if not found.converged:
        failure = (
            f"REML had not converged after max_iter={options.max_iter} iterations; the most likely "
            "fit so far is used. Raise max_iter, or hold some covariance parameters."
        )
    best = found.point.evaluation
    return Estimate(best, found.n_iter, space.on_bounds(best.process), failure)
