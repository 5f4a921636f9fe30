"""Several rows at one site, reduced to one for either solver.

Their deviations from the site's mean are independent noise. Nothing is approximated, and the
Vecchia solver's neighbours become distinct sites.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Self

import numpy as np

from ..covariance.process import Process
from ..survey import Survey
from .interface import Derivatives, Sensitivities, Solver, SolverOptions, StructureSensitivities


class PooledSolver(Solver):
    """Wraps the solver that `make` returns for the distinct sites."""

    def __init__(
        self,
        survey: Survey,
        process: Process,
        options: SolverOptions,
        make: Callable[[Survey, Process], Solver],
    ) -> None:
        super().__init__(survey, process, options)
        self._pooling = pooling = survey.pooling(process.error)
        self._site, self._precision = pooling.sites, pooling.precisions
        self._sites = make(survey.pooled(pooling), replace(process, error=0.0))
        self.jitter = self._sites.jitter

    def with_process(self, process: Process, survey: Survey | None = None) -> Self:
        """See `Solver.with_process`."""

        def make(sites: Survey, inner: Process) -> Solver:
            return self._sites.with_process(inner, sites)

        return type(self)(survey or self.survey, process, self.options, make)

    def whiten(self, columns: np.ndarray) -> tuple[np.ndarray, float]:
        """See `Solver.whiten`. The result has more rows, with the same inner products."""
        means = self._pooling.mean(columns)
        white, log_determinant = self._sites.whiten(means)
        self.jitter = self._sites.jitter
        within = (columns - means[self._site]) * np.sqrt(self._precision)[:, None]
        log_determinant += np.log(self._pooling.totals).sum() - np.log(self._precision).sum()
        return np.vstack([white, within]), log_determinant

    def derivatives(
        self, columns: np.ndarray, names: Sequence[str], noise_slopes: np.ndarray
    ) -> Derivatives:
        """See `Solver.derivatives`. The common error also acts within sites, and on their means."""
        means = self._pooling.mean(columns)
        site_slopes = self._pooling.mean(self._pooling.shares * noise_slopes)
        gradient, curvature = self._sites.derivatives(means, names, site_slopes)
        if "error" not in names:
            return Derivatives(gradient, curvature)
        rates, deviations = self._precision * noise_slopes, columns - means[self._site]
        within = rates @ (1 - self._pooling.shares - self._precision * (deviations**2).sum(axis=1))
        if np.ptp(rates):
            moved = -(self._pooling.mean(rates[:, None] * deviations))
            white = self._sites.whiten(np.hstack([means, moved]))[0]
            within += 2 * np.vdot(*np.hsplit(white, 2))
        known = rates**2 @ (1 - 2 * self._pooling.shares) + np.sum((self._pooling.mean(rates)) ** 2)
        parts = [
            StructureSensitivities(*np.pad(part, ((0, 0), (0, 1)))) for part in curvature.structures
        ]
        return Derivatives(
            gradient._replace(error=gradient.error + within),
            Sensitivities(
                parts, np.r_[curvature.nugget, 0], np.r_[curvature.error, np.sqrt(max(known, 0))]
            ),
        )

    def krige(self, sites: np.ndarray, columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """See `Solver.krige`."""
        return self._sites.krige(sites, self._pooling.mean(columns))

    def krige_jointly(
        self, sites: np.ndarray, columns: np.ndarray, smooth: bool
    ) -> tuple[np.ndarray, np.ndarray]:
        """See `Solver.krige_jointly`."""
        return self._sites.krige_jointly(sites, self._pooling.mean(columns), smooth)

    def leave_site_out(
        self, rows: np.ndarray, columns: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """See `Solver.leave_site_out`."""
        sites, back = np.unique(self._site[rows], return_inverse=True)
        predicted, explained = self._sites.leave_one_out(sites, self._pooling.mean(columns))
        return predicted[back], explained[back]

    def leave_one_out(self, rows: np.ndarray, columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Leave the row's site out, then learn from the other rows there."""
        predicted, explained = self.leave_site_out(rows, columns)
        variance = self.sill - explained
        weighted = self._precision[:, None] * np.column_stack([np.ones(len(columns)), columns])
        others = _sums_of_others(weighted, self._site)[rows]
        gain = variance / (1 + variance * others[:, 0])
        predicted += gain[:, None] * (others[:, 1:] - others[:, :1] * predicted)
        return predicted, self.sill - gain


def _sums_of_others(terms: np.ndarray, sites: np.ndarray) -> np.ndarray:
    """Sum each row's fellows. A site's heaviest row is kept apart, so that it cancels nothing."""
    order = np.lexsort([terms[:, 0], sites])
    heaviest = order[np.diff(sites[order], append=sites[-1] + 1) > 0]
    lighter = terms.copy()
    lighter[heaviest] = 0
    sums = np.add.reduceat(lighter, np.flatnonzero(np.diff(sites, prepend=-1)))[sites] - lighter
    added = terms[heaviest][sites]
    added[heaviest] = 0
    return sums + added
