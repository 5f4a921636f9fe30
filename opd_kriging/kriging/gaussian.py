"""The one Gaussian field, with known parameters and noise, and the moments that it predicts.

This is simple kriging of the logs (the paper's section 4), or universal kriging when the error in β
counts. Leaving out a row takes no new factorisation (Dubrule 1983).
"""

import functools
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from .covariance.process import Process
from .solvers.choice import make_solver
from .solvers.interface import Solver, SolverOptions
from .survey import Survey
from .trend import LeastSquares, TrendBasis, least_squares, triangle_of, without_own_effects


class Moments(NamedTuple):
    """The moments of W at some sites.

    Over all data sets, `explained_variance` is the variance of mean − x'β, `trend_variance` that of
    an estimated x'β, and `error_covariance` the covariance of the mean with its own error.
    """

    mean: np.ndarray
    variance: np.ndarray
    explained_variance: np.ndarray
    log_trend: np.ndarray
    trend_variance: np.ndarray
    error_covariance: np.ndarray

    def scaled(self, factors: np.ndarray) -> "Moments":
        """Return the moments when the variance of the kriging error is multiplied."""
        covariance = self.error_covariance * np.sqrt(factors)
        return self._replace(variance=self.variance * factors, error_covariance=covariance)


class Joint(NamedTuple):
    """The mean and covariance matrix of W, and the variance of any white noise left out of both."""

    mean: np.ndarray
    covariance: np.ndarray
    microscale: np.ndarray


@dataclass(frozen=True)
class TrendEstimate:
    """β with its intercept first. If estimated, `root`·`root`' is its covariance in `basis`.

    If it is a posterior, the products of `prior` with β were standard normal before the data.
    """

    coefficients: np.ndarray
    basis: TrendBasis | None = None
    root: np.ndarray | None = None
    prior: np.ndarray | None = None

    @classmethod
    def of(cls, fit: LeastSquares, basis: TrendBasis, width: int) -> Self:
        """Return a fit in `basis` as the coefficients of a design with `width` columns."""
        coefficients = basis.to_original(width) @ fit.coefficients
        return cls(coefficients, basis, np.ascontiguousarray(fit.root))

    @classmethod
    def by_gls(cls, survey: Survey, basis: TrendBasis, solver: Solver) -> Self:
        """Estimate β by generalised least squares, under the solver's covariance."""
        values = survey.values + solver.process.offset
        white = solver.whiten(np.column_stack([basis.apply(survey.design), values]))[0]
        return cls.of(least_squares(white), basis, survey.design.shape[1])

    def under(self, prior: np.ndarray | None) -> "TrendEstimate":
        """Return the posterior, given an estimate that was made with no prior."""
        if prior is None or self.basis is None:
            return self
        loadings = self.basis.to_original(len(self.coefficients) - 1) @ self.root
        pulls = prior @ loadings
        # The data's own information is the identity in these terms.
        inverse = np.linalg.inv(triangle_of(np.vstack([np.eye(pulls.shape[1]), pulls])))
        step = inverse @ (inverse.T @ (pulls.T @ (prior @ self.coefficients)))
        return TrendEstimate(
            self.coefficients - loadings @ step, self.basis, self.root @ inverse, prior
        )

    def shrinkages(self) -> np.ndarray:
        """Return the share of each coefficient's estimate that the prior decides."""
        if self.prior is None or self.basis is None:
            return np.zeros(len(self.coefficients))
        loadings = self.basis.to_original(len(self.coefficients) - 1) @ self.root
        return np.einsum("ij,ij->i", loadings, self.prior.T @ (self.prior @ loadings)).clip(0, 1)

    def log_trend(self, design: np.ndarray) -> np.ndarray:
        """Return x'β."""
        return self.coefficients[0] + design @ self.coefficients[1:]

    def aliased(self) -> np.ndarray:
        """Return a mask of the coefficients that were dropped."""
        mask = np.zeros(len(self.coefficients), dtype=bool)
        if self.basis is not None:
            mask[1:] = ~np.isin(np.arange(len(mask) - 1), self.basis.kept)
        return mask

    def standard_errors(self) -> np.ndarray:
        """Return the standard errors, which are NaN for held and aliased coefficients."""
        if self.basis is None:
            return np.full(len(self.coefficients), np.nan)
        loadings = self.basis.to_original(len(self.coefficients) - 1) @ self.root
        return np.where(self.aliased(), np.nan, np.linalg.norm(loadings, axis=1))

    def loadings(self, design: np.ndarray, wanted: bool) -> np.ndarray:
        """Return rows whose inner products are the covariances of x'β, or no columns at all."""
        if not wanted or self.basis is None:
            return np.empty((len(design), 0))
        return self.basis.apply(design) @ self.root


class GaussianModel:
    """Everything but the constructor's arguments is derived from them on first use.

    `uncertain`, in the methods, adds the variance that comes from estimating β.
    """

    def __init__(
        self, survey: Survey, process: Process, trend: TrendEstimate, options: SolverOptions
    ) -> None:
        self.survey, self.process, self.trend, self.options = survey, process, trend, options
        self.sill: float = process.sill
        self._columns_by_mode: dict[bool, np.ndarray] = {}

    @functools.cached_property
    def residuals(self) -> np.ndarray:
        """The survey's values minus their mean."""
        return self.survey.values - self.trend.log_trend(self.survey.design) + self.process.offset

    def moments(self, coordinates: np.ndarray, design: np.ndarray, uncertain: bool) -> Moments:
        """Return the moments at new sites."""
        sites = self.survey.place(coordinates)
        predicted, explained = self.solver.krige(sites, self._columns(uncertain))
        return self._combine(design, predicted, explained, uncertain)

    def moments_and_changes(
        self,
        coordinates: np.ndarray,
        design: np.ndarray,
        uncertain: bool,
        smooth: bool,
        changes: np.ndarray,
    ) -> tuple[Moments, np.ndarray]:
        """Return the moments, and how the mean moves when each column is added to the values.

        If `smooth`, the white noise ξ is not predicted even at a sample.
        """
        sites, own = self.survey.place(coordinates), self._columns(uncertain)
        if smooth and self.process.nugget:
            sites[:, 0] += 1e-11 * self.survey.extent
        loadings = self.trend.loadings(self.survey.design, True)
        white = self.solver.whiten(np.hstack([loadings, changes]))[0]
        effects = white[:, : loadings.shape[1]].T @ white[:, loadings.shape[1] :]
        kriged, explained = self.solver.krige(sites, np.hstack([own, changes - loadings @ effects]))
        predicted, moved = np.hsplit(kriged, [own.shape[1]])
        moved = moved + self.trend.loadings(design, True) @ effects
        return self._combine(design, predicted, explained, uncertain), moved

    def leave_one_out(
        self, rows: np.ndarray, terms: np.ndarray, uncertain: bool, whole_site: bool
    ) -> Moments:
        """Return the moments at rows of the survey, each from the other rows or other sites.

        With `uncertain`, β is estimated again without the row.
        """
        columns = self._columns(uncertain)
        solve = self.solver.leave_site_out if whole_site else self.solver.leave_one_out
        predicted, explained = solve(rows, columns)
        # A row with an exact twin is still known when it is left out.
        twinned = (np.bincount(self.survey.positions)[rows] > 1) & (not whole_site)
        twinned &= self.survey.censoring[rows] == 0
        predicted[twinned], explained[twinned] = columns[rows[twinned]], self.sill
        design, basis = self.survey.design[rows], self.trend.basis
        if not uncertain or basis is None:
            return self._combine(design, predicted, explained, uncertain)

        alone, averaged = without_own_effects(basis.apply(self.survey.design), terms[basis.kept])
        alone = alone[rows] & ~twinned
        design[np.ix_(alone, basis.kept)] = averaged[rows[alone], 1:] * basis.scale + basis.centre
        held = self._combine(design, predicted, explained, uncertain)
        # Removing a row changes β and its covariance by rank one (Sherman–Morrison).
        errors = columns[rows] - predicted
        gap, leverage = errors[:, 1:], _inner(errors[:, 1:], errors[:, 1:])
        slack = self.sill - explained + self.solver.noise[rows] - leverage
        gain = np.divide(
            1, slack, out=np.zeros_like(slack), where=~alone & (slack > 1e-9 * leverage)
        )
        shared = _inner(columns[rows, 1:], gap)
        return Moments(
            held.mean - gain * leverage * errors[:, 0],
            held.variance + gain * leverage**2,
            np.maximum(held.explained_variance - gain * _inner(predicted[:, 1:], gap) ** 2, 0),
            held.log_trend - gain * shared * errors[:, 0],
            held.trend_variance + gain * shared**2,
            held.error_covariance - gain * shared * leverage,
        )

    def joint(
        self,
        coordinates: np.ndarray,
        design: np.ndarray,
        scales: np.ndarray,
        uncertain: bool,
        smooth: bool,
    ) -> Joint:
        """Return W under the local `scales`, and without the white noise ξ if `smooth`."""
        sites, columns = self.survey.place(coordinates), self._columns(uncertain)
        predicted, covariance = self.solver.krige_jointly(sites, columns, smooth)
        gap = self.trend.loadings(design, uncertain) - predicted[:, 1:]
        if gap.size:
            covariance += gap @ gap.T
        if (scales != 1).any():
            covariance *= np.sqrt(scales)
            covariance *= np.sqrt(scales)[:, None]
        mean = self.trend.log_trend(design) - self.sill / 2 + predicted[:, 0]
        return Joint(mean, covariance, scales * self.process.nugget * smooth)

    def far_from_samples(self) -> Moments:
        """Return the moments of a measurement with some samples' covariates, and no sample near."""
        design, error = self.survey.design[:: len(self.survey) // 1000 + 1], self.process.error
        nothing = np.zeros((len(design), self._columns(True).shape[1]))
        moments = self._combine(design, nothing, nothing[:, 0], True)
        return moments._replace(mean=moments.mean - error / 2, variance=moments.variance + error)

    def under(self, process: Process) -> "GaussianModel":
        """Return the model under another covariance, with β estimated again."""
        survey, trend = self.survey, self.trend
        solver = make_solver(survey, process, self.options)
        if trend.basis is not None:
            trend = TrendEstimate.by_gls(survey, trend.basis, solver).under(trend.prior)
        model = GaussianModel(survey, process, trend, self.options)
        model.solver = solver
        return model

    @functools.cached_property
    def solver(self) -> Solver:
        """The linear algebra. An estimation that has one already may set it."""
        return make_solver(self.survey, self.process, self.options)

    def _columns(self, uncertain: bool) -> np.ndarray:
        if uncertain not in self._columns_by_mode:
            loadings = self.trend.loadings(self.survey.design, uncertain)
            self._columns_by_mode[uncertain] = np.column_stack([self.residuals, loadings])
        return self._columns_by_mode[uncertain]

    def _combine(
        self, design: np.ndarray, predicted: np.ndarray, explained: np.ndarray, uncertain: bool
    ) -> Moments:
        log_trend, reached = self.trend.log_trend(design), predicted[:, 1:]
        loadings = self.trend.loadings(design, uncertain)
        gap = loadings - reached
        variance = self.sill - explained + _inner(gap, gap)
        # At an error-free sample the variance is zero but for rounding.
        variance[variance < 1e-11 * self.sill + 1e-24] = 0
        explained = np.maximum(explained - _inner(reached, reached), 0)
        return Moments(
            log_trend - self.sill / 2 + predicted[:, 0],
            variance,
            explained,
            log_trend,
            _inner(loadings, loadings),
            -_inner(loadings, gap),
        )


def _inner(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return np.einsum("ij,ij->i", first, second)
