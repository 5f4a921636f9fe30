"""Restricted maximum likelihood, by quasi-Newton steps on an analytic gradient."""

from collections.abc import Callable

import numpy as np
from scipy import optimize

from ..covariance.process import Parameter, Process
from ..solvers.interface import Solver
from .problem import Estimate, Evaluation, Problem
from .search_space import SearchSpace

# Up to this many samples the likelihood often has several maxima, and restarts are cheap.
_LARGEST_RESTARTED = 500


def deviance_gradient(
    problem: Problem, space: SearchSpace, solver: Solver
) -> tuple[Evaluation, np.ndarray]:
    """Return the fit under the solver's covariance, and the gradient of its deviance."""
    evaluation = problem.evaluate(solver)
    residuals = problem.residuals(evaluation.trend.coefficients) + solver.sill / 2
    columns = np.column_stack([residuals, problem.basis @ evaluation.trend.root])
    found = solver.sensitivities(columns, space.directional, "smoothness" in space.names)
    if not problem.basis.shape[1]:
        # With no intercept to absorb it, the offset σ²W/2 in the mean moves with the sill.
        white = solver.whiten(np.column_stack([residuals, np.ones_like(residuals)]))[0]
        pull = white[:, 0] @ white[:, 1]
        parts = [part._replace(partial_sill=part.partial_sill + pull) for part in found.structures]
        found = found._replace(structures=parts, nugget=found.nugget + pull)
    return evaluation, space.gradient(solver.process, found)


def estimate_by_reml(
    problem: Problem, template: Process, advance: Callable[[], object]
) -> Estimate:
    """Maximise the restricted likelihood from the best of a few starting points."""
    count = len(problem.survey)
    space = problem.space(problem.process(template), shortest=problem.extent / (10 * count))
    candidates = [space.model(space.vector(start)) for start in _starts(problem, space)]
    solver = problem.solver(candidates[0])
    deviances = [problem.evaluate(solver.with_process(start)).deviance for start in candidates]
    ranked = np.argsort(np.round(deviances, 6), kind="stable")
    runs = [
        _descend(problem, space, solver.with_process(candidates[index]), advance)
        for index in ranked[: 3 if count <= _LARGEST_RESTARTED else 1]
    ]
    best = min(runs, key=lambda run: round(run.evaluation.deviance, 4))
    if space.directional:
        # Which samples are neighbours depends on the anisotropy that has just been found.
        final = _descend(problem, space, problem.solver(best.evaluation.process), advance)
        return final._replace(n_iter=best.n_iter + final.n_iter)
    return best


def _starts(problem: Problem, space: SearchSpace) -> list[Process]:
    variance = max(problem.variance - problem.error_variance, problem.variance / 10)
    reaches = [0.6, 0.3, 0.1, 0.03] if "range" in space.names else [1.0]
    return [
        shape.with_values(
            {
                Parameter("partial_sill", 0): 0.8 * variance,
                Parameter("nugget"): 0.2 * variance,
                Parameter("range", 0): reach
                * problem.extent
                / shape.structures[0].correlation.reach,
            }
        )
        for shape in space.shapes()
        for reach in reaches
    ]


def _descend(
    problem: Problem, space: SearchSpace, solver: Solver, advance: Callable[[], object]
) -> Estimate:
    visited: list[Evaluation] = []
    count, options = len(problem.survey), problem.options
    # Measured from a model with no correlation, the objective does not depend on y's scale.
    reference = problem.independent_deviance()

    def objective(vector: np.ndarray) -> tuple[float, np.ndarray]:
        evaluation, gradient = deviance_gradient(
            problem, space, solver.with_process(space.model(vector))
        )
        visited.append(evaluation)
        advance()
        return (evaluation.deviance - reference) / count, gradient / count

    result = optimize.minimize(
        objective,
        space.vector(solver.process),
        jac=True,
        method="L-BFGS-B",
        bounds=optimize.Bounds(space.lower, space.upper),
        options={"maxiter": options.max_iter, "gtol": options.tol, "ftol": 1e-14, "maxcor": 20},
    )
    best = min(visited, key=lambda evaluation: evaluation.deviance)
    failure = None
    if result.status == 1:
        failure = (
            f"REML had not converged after max_iter={options.max_iter} iterations; the most likely "
            "fit so far is used. Raise max_iter, or hold some covariance parameters."
        )
    return Estimate(best, max(int(result.nit), 1), space.on_bounds(best.process), failure)
