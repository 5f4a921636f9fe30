"""Kriging with the full covariance matrix."""

import functools
from contextlib import AbstractContextManager

import numpy as np
from scipy import linalg
from scipy.linalg import lapack
from scipy.spatial.distance import cdist

from ..covariance.process import Process
from ..survey import Survey
from .interface import JITTER_SHARES, SINGULAR_SHARE, Solver, SolverOptions
from .memory import require_memory
from .sensitivities import Sensitivities
from .threads import blas_threads, current_threads, map_chunks

_PANEL = 128
_CACHED_ENTRIES = 2**15


def require_exact_memory(count: int) -> None:
    """Refuse a survey too large for this solver."""
    alternative = "Use solver='vecchia' or solver='auto'."
    require_memory(3.0 * count**2, f"The exact solver on {count:,} samples", alternative)


class ExactSolver(Solver):
    """Holds the Cholesky factor of Σ."""

    def __init__(self, survey: Survey, process: Process, options: SolverOptions) -> None:
        require_exact_memory(len(survey))
        super().__init__(survey, process, options)
        # Threads cost more than they give on a small matrix.
        self._large = len(survey) > 400
        self._strip = max(_CACHED_ENTRIES // len(survey), 16)
        for share in JITTER_SHARES:
            self.jitter = share * self.variance
            if self._factorise():
                break

    def whiten(self, columns: np.ndarray) -> tuple[np.ndarray, float]:
        """See `Solver.whiten`."""
        white = lapack.dtrtrs(self._factor, columns, lower=True)[0]
        return white, float(2 * np.log(np.diag(self._factor)).sum())

    def sensitivities(self, columns: np.ndarray, directional: bool, shape: bool) -> Sensitivities:
        """See `Solver.sensitivities`."""
        with self._blas():
            # Only the upper triangle of this view is filled, and only that is visited.
            precision = lapack.dpotri(self._factor, lower=True)[0].T
        solved = lapack.dpotrs(self._factor, columns, lower=True)[0]

        def strip_sums(rows: slice) -> np.ndarray:
            weights = precision[rows, rows.start :] - solved[rows] @ solved[rows.start :].T
            weights = 2 * np.triu(weights)
            np.einsum("ii->i", weights[:, : len(weights)])[:] /= 2
            sums = np.zeros((len(self.points), 7))
            for structure, points, row in zip(
                self.process.structures, self.points, sums, strict=True
            ):
                here, onward, curve = points[rows], points[rows.start :], structure.correlation
                distances = cdist(here, onward)
                slopes = weights * curve.bulk("slope", distances)
                row[0] = np.vdot(weights, curve.bulk("value", distances))
                row[1:3] = weights[distances == 0].sum(), slopes.sum()
                if directional:
                    units = (here.T[:, :, None] - onward.T[:, None]) / np.maximum(distances, 1e-300)
                    pairs = ((1, 1), (-1, -1), (0, 1))
                    row[3:6] = [np.vdot(slopes, units[a] * units[b]) for a, b in pairs]
                if shape:
                    row[6] = np.vdot(weights, curve.bulk("shape_slope", distances))
            return sums

        sums = np.sum(map_chunks(strip_sums, len(self.survey), self._strip, self._large), axis=0)
        return self._from_sums(sums)

    def krige(self, sites: np.ndarray, columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """See `Solver.krige`."""
        targets, inverse = self.scale(sites), self._inverse_factor
        solved = lapack.dpotrs(self._factor, columns, lower=True)[0]
        predicted, explained = np.empty((len(sites), columns.shape[1])), np.zeros(len(sites))

        def krige_chunk(rows: slice) -> None:
            covariance = np.empty((len(self.survey), rows.stop - rows.start))
            for start in range(0, len(self.survey), _PANEL):
                stop = start + _PANEL
                covariance[start:stop] = self.covariance(
                    self.points[:, start:stop], targets[:, rows]
                )
                # A triangular product by panels: half the work of a full one, and free of the GIL.
                white = inverse[start:stop, :stop] @ covariance[:stop]
                explained[rows] += np.einsum("ij,ij->j", white, white)
            predicted[rows] = covariance.T @ solved

        map_chunks(krige_chunk, len(sites), 384, self._large or len(sites) > 10_000)
        return predicted, explained

    def leave_one_out(self, rows: np.ndarray, columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """See `Solver.leave_one_out`."""
        variance = 1 / np.einsum("ij,ij->j", self._inverse_factor, self._inverse_factor)
        errors = lapack.dpotrs(self._factor, columns, lower=True)[0] * variance[:, None]
        return (columns - errors)[rows], (self.sill + self.noise + self.jitter - variance)[rows]

    def krige_jointly(
        self, sites: np.ndarray, columns: np.ndarray, smooth: bool
    ) -> tuple[np.ndarray, np.ndarray]:
        """See `Solver.krige_jointly`."""
        targets = self.scale(sites)
        with self._blas():
            cross = self.covariance(targets, self.points, smooth).T
            white = linalg.solve_triangular(self._factor, cross, lower=True, overwrite_b=True)
            errors = self.covariance(targets, targets, smooth)
            errors -= white.T @ white
        return white.T @ self.whiten(columns)[0], errors

    def _blas(self) -> AbstractContextManager[None]:
        # BLAS threads spin while they wait, so on busy cores they cost far more than they save.
        return blas_threads(current_threads() if len(self.survey) > 3000 else 1)

    @functools.cached_property
    def _inverse_factor(self) -> np.ndarray:
        with self._blas():
            return lapack.dtrtri(self._factor, lower=True)[0]

    def _factorise(self) -> bool:
        """Factorise Σ with the current jitter, and tell whether the result can be trusted."""
        count = len(self.survey)
        matrix = np.zeros((count, count))

        def fill(rows: slice) -> None:
            onward = slice(rows.start, None)
            matrix[rows, onward] = self.covariance(self.points[:, rows], self.points[:, onward])

        map_chunks(fill, count, self._strip, self._large)
        matrix.flat[:: count + 1] += self.noise + self.jitter
        with self._blas():
            self._factor, failure = lapack.dpotrf(matrix.T, lower=True, overwrite_a=True)
        # Given a norm of 1, this estimates the smallest eigenvalue.
        smallest = 0 if failure else lapack.dpocon(self._factor, 1.0, "L")[0]
        return bool(smallest > SINGULAR_SHARE * self.variance)
