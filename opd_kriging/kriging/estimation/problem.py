"""An estimation problem: the data, what is held, and the likelihood of a covariance."""

import functools
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from ..covariance.process import Process
from ..solvers.choice import make_solver
from ..solvers.interface import Solver, SolverOptions
from ..survey import Survey
from ..trend import LeastSquares, TrendBasis, least_squares
from .binning import LagOptions
from .repeats import Repeats, study_repeats
from .search_space import Scales, SearchSpace


@dataclass(frozen=True)
class FitOptions:
    """The estimator's settings that bear on estimation."""

    estimation: str
    lags: LagOptions
    solver: SolverOptions
    tol: float
    max_iter: int
    verbose: bool


class Evaluation(NamedTuple):
    """The trend under one covariance of W. `deviance` is −2 times the restricted log-likelihood."""

    process: Process
    trend: LeastSquares
    deviance: float
    jitter: float


class Estimate(NamedTuple):
    """Where an estimation ended, with what the user should hear about it."""

    evaluation: Evaluation
    n_iter: int
    limits_reached: list[str]
    failure: str | None = None


class Problem:
    """Estimates refer to `basis`, which has no columns when the trend is known."""

    def __init__(self, survey: Survey, fixed_coef: np.ndarray | None, options: FitOptions) -> None:
        self.survey, self.fixed_coef, self.options = survey, fixed_coef, options
        self.error_variance = survey.mean_error_variance
        self.trend_basis = TrendBasis.of(survey.design) if fixed_coef is None else None
        if self.trend_basis is not None:
            self.basis, self.response = self.trend_basis.apply(survey.design), survey.values
        elif fixed_coef is not None:
            self.basis = np.empty((len(survey), 0))
            self.response = survey.values - fixed_coef[0] - survey.design @ fixed_coef[1:]
        self.freedom = len(survey) - self.basis.shape[1]
        self.ordinary = least_squares(np.column_stack([self.basis, self.response]))
        self.variance = self.ordinary.squared_error / max(self.freedom, 1)

    def with_survey(self, survey: Survey) -> Self:
        """Return the same problem for other values or rows."""
        return type(self)(survey, self.fixed_coef, self.options)

    @functools.cached_property
    def repeats(self) -> Repeats:
        """What rows at one site say about the measurement error."""
        return study_repeats(self.survey)

    def residuals(self, coefficients: np.ndarray) -> np.ndarray:
        """Return the residuals, up to a constant."""
        return self.response - self.basis @ coefficients

    def process(self, model: Process) -> Process:
        """Take the measurement error out of a held nugget: σ²ξ = max(c₀ − σ²ε, 0)."""
        if model.nugget is None:
            return model
        error = model.error
        if error is None:
            error = min(self.repeats.within(model.nugget), model.nugget)
        return replace(
            model, nugget=max(model.nugget - self.error_variance - error, 0.0), error=error
        )

    def space(
        self,
        template: Process,
        shortest: float | None = None,
        widest: float = np.inf,
        range_penalty: float = 0.0,
    ) -> SearchSpace:
        """Return the space of the free parameters, with ranges down to `shortest`.

        The survey counts as no wider than `widest`.
        """
        survey = self.survey.horizontal if template.is_layered() else self.survey
        errors = (0.0, 0.0)
        if template.error is None:
            errors = self.repeats.least, self.repeats.within(self.repeats.neighborly / 2)
        scales = Scales(
            self.variance,
            self.error_variance,
            errors,
            shortest or min(survey.extent / (10 * len(survey)), survey.spacing),
            survey.spacing,
            min(survey.extent, widest),
            np.ptp(self.survey.sites[:, -1]) / survey.extent or 1.0,
        )
        return SearchSpace(template, scales, range_penalty)

    def solver(self, process: Process) -> Solver:
        """Return a solver for this survey."""
        return make_solver(self.survey, process, self.options.solver)

    def evaluate(self, solver: Solver) -> Evaluation:
        """Fit the trend by offset GLS, so that E(Y) = exp(x'β), and find the likelihood."""
        shifted = self.response + solver.offset
        white, log_determinant = solver.whiten(np.column_stack([self.basis, shifted]))
        trend = least_squares(white)
        deviance = log_determinant + trend.squared_error + trend.log_information
        deviance += self.freedom * np.log(2 * np.pi) - self.ordinary.log_information
        return Evaluation(solver.process, trend, deviance, solver.jitter)

    def independent_deviance(self) -> float:
        """Return the deviance of the best model with no spatial correlation."""
        variance = self.variance if self.basis.shape[1] else self.response.var()
        return float(self.freedom * (np.log(2 * np.pi * max(variance, 1e-300)) + 1))
