"""Choose a solver. This is the only place that knows there are two."""

import functools

from ..covariance.process import Process
from ..survey import Survey
from .exact import ExactSolver, require_exact_memory
from .interface import Solver, SolverOptions
from .pooled import PooledSolver

LARGEST_EXACT = 2000


def solver_name(requested: str, count: int) -> str:
    """Resolve "auto", and refuse at once a survey that the solver cannot hold."""
    if requested == "auto":
        return "exact" if count <= LARGEST_EXACT else "vecchia"
    if requested == "exact":
        require_exact_memory(count)
    return requested


def samples_per_prediction(survey: Survey, options: SolverOptions) -> int:
    """Return how many samples a prediction usually draws on, for estimates of memory."""
    return len(survey) if options.name == "exact" else options.n_neighbors


def make_solver(survey: Survey, process: Process, options: SolverOptions) -> Solver:
    """Return the solver that `options` names."""
    if survey.site_numbers[-1] + 1 < len(survey):
        return PooledSolver(survey, process, options, functools.partial(_named, options=options))
    return _named(survey, process, options)


def _named(survey: Survey, process: Process, options: SolverOptions) -> Solver:
    if options.name == "exact":
        return ExactSolver(survey, process, options)
    from .vecchia import VecchiaSolver  # This loads numba, which small surveys never need.

    return VecchiaSolver(survey, process, options)
