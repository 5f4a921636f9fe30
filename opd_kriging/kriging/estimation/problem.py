"""An estimation problem: the data, what is held, and the likelihood of a covariance."""

import functools
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self

import numpy as np
from scipy import optimize

from ..covariance.process import Process
from ..gaussian import GaussianModel, TrendEstimate
from ..priors import Priors
from ..solvers import neighbors
from ..solvers.choice import make_solver, serves_any_direction
from ..solvers.interface import Solver, SolverOptions
from ..survey import Survey
from ..trend import LeastSquares, TrendBasis, least_squares
from .repeats import Repeats, study_repeats
from .search_space import Scales, SearchSpace
from .semivariogram import LagOptions

_LARGEST_CENSORED_VARIANCE = 9.0
_LARGEST_FITTED_AT_ONCE, _CLUMPS, _CLUMP_SIZE = 30_000, 160, 50


@dataclass(frozen=True)
class FitOptions:
    """The estimator's settings that bear on estimation.

    `any_solver` says that the user left the choice of a solver open. `error_in_nugget` is the part
    of a held nugget that is measurement error, if that is not the survey's own.
    """

    estimation: str
    lags: LagOptions
    solver: SolverOptions
    tol: float
    max_iter: int
    verbose: bool
    any_solver: bool = False
    error_in_nugget: float | None = None
    priors: Priors = field(default_factory=Priors)


class Evaluation(NamedTuple):
    """The trend under one covariance of W. `deviance` is −2 times the restricted log-likelihood."""

    process: Process
    trend: LeastSquares
    deviance: float
    solver: Solver


class Estimate(NamedTuple):
    """Where an estimation ended, with what the user should hear about it."""

    evaluation: Evaluation
    n_iter: int
    limits_reached: list[str]
    failure: str | None = None


class Problem:
    """Estimates refer to `basis`, which has no columns when the trend is known."""

    def __init__(
        self,
        survey: Survey,
        fixed_coef: np.ndarray | None,
        options: FitOptions,
        trend_basis: TrendBasis | None = None,
    ) -> None:
        self.survey, self.fixed_coef, self.options = survey, fixed_coef, options
        self.error_variance = survey.error_variance
        stated = options.error_in_nugget
        self.error_in_nugget = survey.error_in_nugget if stated is None else stated
        self.trend_basis = (
            (trend_basis or TrendBasis.of(survey.design)) if fixed_coef is None else None
        )
        if self.trend_basis is not None:
            self.basis, self.response = self.trend_basis.apply(survey.design), survey.values
        elif fixed_coef is not None:
            self.basis = np.empty((len(survey), 0))
            self.response = survey.values - fixed_coef[0] - survey.design @ fixed_coef[1:]
        self.freedom = len(survey) - self.basis.shape[1]
        self.ordinary = least_squares(np.column_stack([self.basis, self.response]))
        self.variance = self.ordinary.squared_error / max(self.freedom, 1)

    @property
    def has_variation(self) -> bool:
        """Whether the trend leaves more than rounding error to explain."""
        return bool(np.sqrt(self.variance) > 1e-13 * max(np.abs(self.response).max(), 1))

    def with_survey(self, survey: Survey) -> Self:
        """Return the same problem for other values or rows."""
        basis = self.trend_basis if survey.design is self.survey.design else None
        return type(self)(survey, self.fixed_coef, self.options, basis)

    @functools.cached_property
    def repeats(self) -> Repeats:
        """What rows at one site say about the measurement error."""
        return study_repeats(self.survey)

    @functools.cached_property
    def thinned(self) -> Self:
        """The problem on a few thousand rows, to find a start, or itself if it is not large.

        The rows come in clumps, as a likelihood depends most on the shortest distances.
        """
        survey = self.survey
        if len(survey) <= _LARGEST_FITTED_AT_ONCE:
            return self
        centres = np.random.default_rng(self.options.solver.seed).choice(len(survey), _CLUMPS)
        sites = survey.sites / (np.ptp(survey.sites, axis=0) + 1e-300 if survey.has_third else 1)
        rows = neighbors.nearest(neighbors.build_tree(sites), sites[centres], _CLUMP_SIZE)[1]
        return self.with_survey(survey.subset(np.unique(rows)))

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
            model, nugget=max(model.nugget - self.error_in_nugget - error, 0.0), error=error
        )

    def space(
        self,
        template: Process,
        shortest: float | None = None,
        widest: float = np.inf,
        penalised: bool = False,
    ) -> SearchSpace:
        """Return the space of the free parameters, with ranges down to `shortest`.

        The survey counts as no wider than `widest`.
        """
        survey = self.survey.horizontal if template.is_layered() else self.survey
        errors = (0.0, 0.0)
        if template.error is None:
            errors = self.repeats.least, self.repeats.within(self.repeats.neighborly / 2)
        # Pseudo-observations spread out as the sill grows, and must not carry its bound along.
        most = _LARGEST_CENSORED_VARIANCE if self.survey.censoring.any() else np.inf
        scales = Scales(
            min(self.variance, most),
            self.error_variance,
            errors,
            shortest or min(survey.extent / (10 * len(survey)), survey.spacing),
            survey.spacing,
            min(survey.extent, widest),
            np.ptp(self.survey.sites[:, -1]) / survey.extent or 1.0,
        )
        return SearchSpace(template, scales, self.options.priors if penalised else None)

    def solver(self, process: Process, like: Solver | None = None) -> Solver:
        """Return a solver for this survey, which reuses the work of `like` where that is sound."""
        if like is not None and serves_any_direction(self.options.solver, self.survey):
            return like.with_process(process)
        return make_solver(self.survey, process, self.options.solver)

    def evaluate(self, solver: Solver) -> Evaluation:
        """Fit the trend by offset GLS, so that E(Y) = exp(x'β), and find the likelihood."""
        shifted = self.response + solver.process.offset
        white, log_determinant = solver.whiten(np.column_stack([self.basis, shifted]))
        trend = least_squares(white)
        return Evaluation(solver.process, trend, self._deviance(trend, log_determinant), solver)

    def model(self, evaluation: Evaluation) -> GaussianModel:
        """Return the model that an evaluation describes, reusing the solver that made it."""
        if self.trend_basis is None:
            trend = TrendEstimate(np.asarray(self.fixed_coef))
        else:
            width = self.survey.design.shape[1]
            trend = TrendEstimate.of(evaluation.trend, self.trend_basis, width)
        model = GaussianModel(self.survey, evaluation.process, trend, self.options.solver)
        model.solver = evaluation.solver
        return model

    def independent_deviance(self) -> float:
        """Return the deviance of the best model with no spatial correlation."""
        if np.ptp(noise := self.survey.noise):
            columns = np.column_stack([self.basis, self.response - self.response.mean()])

            def deviance(log_share: float) -> float:
                variances = noise + self.variance * np.exp(log_share)
                trend = least_squares(columns / np.sqrt(variances)[:, None])
                return self._deviance(trend, np.log(variances).sum())

            return float(
                optimize.minimize_scalar(deviance, bounds=(-12, 3), options={"xatol": 0.01}).fun
            )
        variance = self.variance if self.basis.shape[1] else self.response.var()
        return float(self.freedom * (np.log(2 * np.pi * max(variance, 1e-300)) + 1))

    def _deviance(self, trend: LeastSquares, log_determinant: float) -> float:
        deviance = log_determinant + trend.squared_error + trend.log_information
        return deviance + (self.freedom * np.log(2 * np.pi) - self.ordinary.log_information)
