"""Several rows at one site, reduced to one for either solver.

Such rows share η and ξ, so their precision-weighted mean carries all that they say about the field,
and their deviations from it are independent noise. Nothing is approximated, and the Vecchia
solver's neighbours become distinct sites.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Self

import numpy as np
from scipy import sparse

from ..covariance.process import Process
from ..survey import Survey
from .interface import Solver, SolverOptions
from .sensitivities import Sensitivities


class PooledSolver(Solver):
    """Wraps the solver that `make` returns for the survey of distinct sites."""

    def __init__(
        self,
        survey: Survey,
        process: Process,
        options: SolverOptions,
        make: Callable[[Survey], Solver],
    ) -> None:
        super().__init__(survey, process, options)
        self._site = survey.site_numbers
        first = np.flatnonzero(np.diff(self._site, prepend=-1))
        # An error-free row gets a weight that is overwhelming but finite.
        least = 1e-12 * (survey.log_values.var() or 1)
        self._precision = 1 / np.maximum(survey.error_variances, least)
        self._total = np.bincount(self._site, self._precision)
        shares = self._precision / self._total[self._site]
        self._average = sparse.csr_array((shares, (self._site, np.arange(len(survey)))))
        exact = np.minimum.reduceat(survey.error_variances, first) == 0
        errors = np.where(exact, 0, 1 / self._total)
        self._sites = make(replace(survey, sites=survey.sites[first], error_variances=errors))
        self.jitter = self._sites.jitter

    def with_process(self, process: Process) -> Self:
        """See `Solver.with_process`."""
        inner = self._sites.with_process(process)
        return type(self)(self.survey, process, self.options, lambda _: inner)

    def whiten(self, columns: np.ndarray) -> tuple[np.ndarray, float]:
        """See `Solver.whiten`. The result has more rows, with the same inner products."""
        means = self._average @ columns
        white, log_determinant = self._sites.whiten(means)
        self.jitter = self._sites.jitter
        within = (columns - means[self._site]) * np.sqrt(self._precision)[:, None]
        log_determinant += np.log(self._total).sum() - np.log(self._precision).sum()
        return np.vstack([white, within]), log_determinant

    def sensitivities(self, columns: np.ndarray, directional: bool, shape: bool) -> Sensitivities:
        """See `Solver.sensitivities`."""
        return self._sites.sensitivities(self._average @ columns, directional, shape)

    def krige(self, sites: np.ndarray, columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """See `Solver.krige`."""
        return self._sites.krige(sites, self._average @ columns)

    def krige_jointly(
        self, sites: np.ndarray, columns: np.ndarray, smooth: bool
    ) -> tuple[np.ndarray, np.ndarray]:
        """See `Solver.krige_jointly`."""
        return self._sites.krige_jointly(sites, self._average @ columns, smooth)

    def leave_site_out(
        self, rows: np.ndarray, columns: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """See `Solver.leave_site_out`."""
        sites, back = np.unique(self._site[rows], return_inverse=True)
        predicted, explained = self._sites.leave_one_out(sites, self._average @ columns)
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
