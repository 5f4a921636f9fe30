"""Choose a solver. This is the only place that knows them all."""

import functools
import math
from dataclasses import replace

from ..covariance.process import Process
from ..survey import Survey
from .blocks import LARGEST_SINGLE_BLOCK, BlockSolver
from .exact import ExactSolver, require_exact_memory
from .interface import Solver, SolverOptions
from .pooled import PooledSolver

LARGEST_EXACT = 2000
_FULLY_SEARCHED = 10_000


def solver_name(requested: str, count: int) -> str:
    """Resolve "auto", and refuse at once a survey that the solver cannot hold."""
    if requested == "auto":
        return "exact" if count <= LARGEST_EXACT else "vecchia"
    if requested == "exact":
        require_exact_memory(count)
    return requested


def for_search(options: SolverOptions, survey: Survey, may_approximate: bool) -> SolverOptions:
    """Return the options under which to compare many covariances."""
    if options.name == "exact":
        quick = may_approximate or len(survey) <= LARGEST_SINGLE_BLOCK
        return replace(options, name="blocks") if quick else options
    if not may_approximate or survey.censoring.any():  # Neighbours place the non-detects too.
        return options
    # A huge survey fixes the parameters with fewer neighbours than a prediction needs.
    share = min(max((_FULLY_SEARCHED / len(survey)) ** 0.3, 0.5), 1)
    return replace(options, n_neighbors=math.ceil(share * options.n_neighbors))


def serves_any_direction(options: SolverOptions, survey: Survey) -> bool:
    """Tell whether a solver's neighbours stay good when the anisotropy changes."""
    # Blocks have a wide rim, but a third coordinate can stretch space without limit.
    return options.name != "vecchia" and not (
        survey.has_third and uses_neighbors(options, len(survey))
    )


def uses_neighbors(options: SolverOptions, count: int) -> bool:
    """Tell whether the likelihood depends on which samples are taken to be close."""
    return options.name == "vecchia" or (options.name == "blocks" and count > LARGEST_SINGLE_BLOCK)


def samples_per_prediction(survey: Survey, options: SolverOptions) -> int:
    """Return how many samples a prediction usually draws on, for estimates of memory."""
    return options.n_neighbors if options.name == "vecchia" else len(survey)


def make_solver(survey: Survey, process: Process, options: SolverOptions) -> Solver:
    """Return the solver that `options` names."""
    if survey.site_numbers[-1] + 1 < len(survey):
        return PooledSolver(survey, process, options, functools.partial(_named, options=options))
    return _named(survey, process, options)


def _named(survey: Survey, process: Process, options: SolverOptions) -> Solver:
    if options.name == "exact":
        return ExactSolver(survey, process, options)
    if options.name == "blocks":
        return BlockSolver(survey, process, options)
    from .vecchia import VecchiaSolver  # This loads numba, which small surveys never need.

    return VecchiaSolver(survey, process, options)
