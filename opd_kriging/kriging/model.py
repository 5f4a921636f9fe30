"""A kriging model with known parameters, and the log-scale moments that it predicts."""

import functools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .covariance.process import Process
from .solvers.choice import make_solver, samples_per_prediction
from .solvers.interface import Solver, SolverOptions
from .solvers.memory import require_memory
from .survey import Samples, Survey
from .trend import TrendBasis, without_own_effects


class Moments(NamedTuple):
    """The moments of W at some sites. `explained_variance` is that of mean − x'β."""

    mean: np.ndarray
    variance: np.ndarray
    explained_variance: np.ndarray
    log_trend: np.ndarray


@dataclass(frozen=True)
class TrendEstimate:
    """β with its intercept first. If estimated, `root`·`root`' is its covariance in `basis`."""

    coefficients: np.ndarray
    basis: TrendBasis | None = None
    root: np.ndarray | None = None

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


class KrigingModel:
    """Everything but the constructor's arguments is derived from them on first use.

    `uncertain`, in the methods, adds the variance that comes from estimating β.
    """

    def __init__(
        self, samples: Samples, process: Process, trend: TrendEstimate, options: SolverOptions
    ) -> None:
        self.samples, self.process, self.trend, self.options = samples, process, trend, options
        self.sill: float = process.sill
        self._columns_by_mode: dict[bool, np.ndarray] = {}

    @functools.cached_property
    def survey(self) -> Survey:
        """The samples as the solvers take them."""
        return Survey.of(self.samples)

    @functools.cached_property
    def residuals(self) -> np.ndarray:
        """The survey's log values minus their mean."""
        return self.survey.values - self.trend.log_trend(self.survey.design) + self.sill / 2

    def moments(self, coordinates: np.ndarray, design: np.ndarray, uncertain: bool) -> Moments:
        """Return the moments at new sites."""
        sites = self.survey.place(coordinates)
        predicted, explained = self._solver.krige(sites, self._columns(uncertain))
        return self._combine(design, predicted, explained, uncertain)

    def leave_one_out(
        self, rows: np.ndarray, terms: np.ndarray, uncertain: bool, whole_site: bool
    ) -> Moments:
        """Return the moments at rows of the survey, each from the other rows or other sites.

        With `uncertain`, β is estimated again without the row.
        """
        columns = self._columns(uncertain)
        solve = self._solver.leave_site_out if whole_site else self._solver.leave_one_out
        predicted, explained = solve(rows, columns)
        # A row with an exact twin is still known when it is left out.
        twinned = (np.bincount(self.survey.positions)[rows] > 1) & (not whole_site)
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
        slack = self.sill - explained + self.survey.error_variances[rows] - leverage
        gain = np.divide(
            1, slack, out=np.zeros_like(slack), where=~alone & (slack > 1e-9 * leverage)
        )
        return Moments(
            held.mean - gain * leverage * errors[:, 0],
            held.variance + gain * leverage**2,
            np.maximum(held.explained_variance - gain * _inner(predicted[:, 1:], gap) ** 2, 0),
            held.log_trend - gain * _inner(columns[rows, 1:], gap) * errors[:, 0],
        )

    def require_joint_memory(self, count: int, n_samples: int, task: str, remedy: str) -> None:
        """Refuse a joint distribution, and draws from it, that cannot fit in memory."""
        reached = samples_per_prediction(self.survey, self.options)
        require_memory(count * (4.0 * count + 3 * reached + 3 * n_samples), task, remedy)

    def joint(
        self, coordinates: np.ndarray, design: np.ndarray, uncertain: bool, smooth: bool
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the mean and covariance matrix of W.

        With `smooth`, the white noise ξ is replaced by its average over any area: it leaves the
        covariance, and its factor exp(σ²ξ/2) stays in the mean.
        """
        sites, columns = self.survey.place(coordinates), self._columns(uncertain)
        predicted, covariance = self._solver.krige_jointly(sites, columns, smooth)
        gap = self.trend.loadings(design, uncertain) - predicted[:, 1:]
        if gap.size:
            covariance += gap @ gap.T
        offset = self.process.partial_sill if smooth else self.sill
        return self.trend.log_trend(design) - offset / 2 + predicted[:, 0], covariance

    @functools.cached_property
    def _solver(self) -> Solver:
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
        gap = self.trend.loadings(design, uncertain) - reached
        variance = self.sill - explained + _inner(gap, gap)
        # At an error-free sample the variance is zero but for rounding.
        variance[variance < 1e-11 * self.sill + 1e-24] = 0
        explained = np.maximum(explained - _inner(reached, reached), 0)
        return Moments(log_trend - self.sill / 2 + predicted[:, 0], variance, explained, log_trend)


def _inner(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return np.einsum("ij,ij->i", first, second)
