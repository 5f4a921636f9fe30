"""Kriging by nearest-neighbour conditioning, in time and memory linear in the samples.

The likelihood is that of Vecchia (1988), in the random order that Guinness (2018) studied. Its
Fisher information comes from a sample of its terms. That only steers the optimiser, so an error of
a few per cent costs no accuracy.
"""

import functools
from collections.abc import Sequence
from typing import Self

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from ...memory import require_memory
from ...threads import current_threads, map_chunks
from .. import geometry
from ..covariance.process import ANISOTROPY, Process
from ..survey import Survey
from . import kernels, neighbors
from .interface import (
    JITTER_SHARES,
    SINGULAR_SHARE,
    SLOTS,
    Derivatives,
    Sensitivities,
    Solver,
    SolverOptions,
    terms,
    warn_of_jitter,
)

_CHUNK = 2048
_GAP_FACTOR = 4
_STRIP_ENTRIES = 2**23
_TERMS = 400
_MOST_NEIGHBORS = 20


class VecchiaSolver(Solver):
    """Conditions a sample on its nearest predecessors, and a new site on its nearest samples."""

    def __init__(self, survey: Survey, process: Process, options: SolverOptions) -> None:
        self.count = min(options.n_neighbors, len(survey))
        widest = min(_GAP_FACTOR * self.count, len(survey))
        require_memory(
            len(survey) * self.count / 2 + current_threads() * 1.5 * kernels.LANES * widest**2,
            f"The Vecchia solver with {self.count:,} neighbours",
            "Lower n_neighbors.",
        )
        super().__init__(survey, process, options)
        self._tables = self._tables_of("value")
        self._sills = np.array([structure.partial_sill for structure in process.structures])

    def with_process(self, process: Process, survey: Survey | None = None) -> Self:
        """See `Solver.with_process`."""
        solver = super().with_process(process, survey)
        solver._predecessors, solver._sampled_terms = self._predecessors, self._sampled_terms
        return solver

    def whiten(self, columns: np.ndarray) -> tuple[np.ndarray, float]:
        """See `Solver.whiten`."""
        columns, predecessors = np.ascontiguousarray(columns), self._predecessors
        white = np.empty_like(columns)

        def whiten_chunk(rows: slice, noise: np.ndarray) -> float:
            weights, explained = self._weights(self.points[:, rows], predecessors[rows], noise)
            variance = self.sill + noise[rows] - explained
            if not (variance > SINGULAR_SHARE * self.variance).all():
                return np.nan
            predicted = self._matrix(weights, predecessors[rows]) @ columns
            white[rows] = (columns[rows] - predicted) / np.sqrt(variance)[:, None]
            return np.log(variance).sum()

        for share in JITTER_SHARES:
            self.jitter = share * self.variance
            work = functools.partial(whiten_chunk, noise=self.noise + self.jitter)
            log_determinant = float(np.sum(map_chunks(work, len(white), _CHUNK)))
            if np.isfinite(log_determinant):
                break
        return white, log_determinant

    def derivatives(
        self, columns: np.ndarray, names: Sequence[str], noise_slopes: np.ndarray
    ) -> Derivatives:
        """See `Solver.derivatives`."""
        directional, shape = bool({*names} & {*ANISOTROPY}), "smoothness" in names
        tables = np.array(
            [self._tables_of(name) for name in ["value", "slope"] + ["shape_slope"] * shape]
        )
        columns, noise = np.ascontiguousarray(columns), self.noise + self.jitter

        def chunk_sums(rows: slice) -> np.ndarray:
            own = rows.start, self._predecessors[rows], np.ascontiguousarray(self.points[:, rows])
            return kernels.likelihood_sensitivities(
                self.points,
                noise,
                noise_slopes,
                columns,
                *own,
                tables,
                self._sills,
                self._variances(False),
                directional,
            )

        sums = np.sum(map_chunks(chunk_sums, len(columns), _CHUNK), axis=0)
        rows, counts = self._sampled_terms
        members = np.column_stack([rows, self._predecessors[rows]])
        return Derivatives(
            Sensitivities.of(self.process, sums[:-1], *sums[-1, :2]),
            curvature(self.process, self.points, noise, noise_slopes, members, counts, names),
        )

    def krige(self, sites: np.ndarray, columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """See `Solver.krige`."""
        return self._apply(self.scale(sites), None, columns)

    def leave_one_out(self, rows: np.ndarray, columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """See `Solver.leave_one_out`."""
        return self._apply(self.points[:, rows], rows, columns)

    def krige_jointly(
        self, sites: np.ndarray, columns: np.ndarray, smooth: bool
    ) -> tuple[np.ndarray, np.ndarray]:
        """See `Solver.krige_jointly`. The covariance is that of the local predictors' errors."""
        targets = self.scale(sites)
        matrix, _, jitter = self.local_kriging(targets, None, smooth)
        warn_of_jitter(jitter, "around some sites")
        used = np.unique(matrix.indices)
        matrix, points = matrix.tocsc()[:, used], self.points[:, used]
        # With weights B, the covariance is C₀₀ + H·B' + B·H' for H = B·Σ/2 − C₀.
        half = self.covariance(targets, targets, smooth) / 2
        step = max(_STRIP_ENTRIES // len(used), 1)
        for start in range(0, len(used), step):
            strip = slice(start, start + step)
            among = self.covariance(points, points[:, strip])
            np.einsum("ii->i", among[strip])[:] += self.noise[used[strip]]
            mixed = matrix @ among / 2 - self.covariance(targets, points[:, strip], smooth)
            half += matrix[:, strip] @ mixed.T
        return matrix @ columns[used], half + half.T

    @functools.cached_property
    def _tree(self) -> KDTree:
        return neighbors.build_tree(self._searched(self.points))

    @functools.cached_property
    def _predecessors(self) -> np.ndarray:
        return neighbors.earlier_neighbors(
            self._searched(self.points), self.count, self.options.seed
        )

    @functools.cached_property
    def _sampled_terms(self) -> tuple[np.ndarray, np.ndarray]:
        return sample_terms(neighbors.random_ranks(len(self.survey), self.options.seed))

    def _searched(self, points: np.ndarray) -> np.ndarray:
        """Return scaled points in the frame that says who is a neighbour."""
        if len(points) == 1:
            return points[0]
        first = self.process.structures[0].axes(points.shape[2])
        return geometry.along_axes(
            points[0], self.process.neighbor_axes(len(first)) @ np.linalg.inv(first)
        )

    def _tables_of(self, function: str) -> np.ndarray:
        return np.array([part.correlation.table(function) for part in self.process.structures])

    def _variances(self, smooth: bool) -> np.ndarray:
        microscale, least = self.process.nugget, SINGULAR_SHARE * self.variance
        return np.array([microscale, 0 if smooth else microscale, least])

    def _weights(
        self, targets: np.ndarray, nearby: np.ndarray, noise: np.ndarray, smooth: bool = False
    ) -> tuple[np.ndarray, np.ndarray]:
        variances = self._variances(smooth)
        return kernels.kriging_weights(
            self.points,
            noise,
            np.ascontiguousarray(targets),
            nearby,
            self._tables,
            self._sills,
            variances,
        )

    def local_kriging(
        self, targets: np.ndarray, own: np.ndarray | None, smooth: bool = False
    ) -> tuple[sparse.csr_array, np.ndarray, float]:
        """Return the weights of new or left-out sites, their explained variance and any jitter."""
        available = len(self.survey) - (own is not None)
        distances, nearby = neighbors.nearest(
            self._tree, self._searched(targets), min(self.count, available), own
        )
        matrix, explained, jitter = self._stable_kriging(targets, nearby, smooth)
        # Inside a gap the nearest samples are one clump on its rim, and they screen off too little.
        gap = neighbors.in_gap(distances) & (explained > 1e-4 * self.sill)
        if not gap.any() or self.count >= available:
            return matrix, explained, jitter
        count = min(_GAP_FACTOR * self.count, available)
        nearby = neighbors.nearest(
            self._tree, self._searched(targets[:, gap]), count, None if own is None else own[gap]
        )[1]
        wider, explained[gap], more = self._stable_kriging(targets[:, gap], nearby, smooth)
        rows = np.where(gap, len(gap) + np.cumsum(gap) - 1, np.arange(len(gap)))
        return sparse.vstack([matrix, wider], format="csr")[rows], explained, max(jitter, more)

    def _stable_kriging(
        self, targets: np.ndarray, nearby: np.ndarray, smooth: bool
    ) -> tuple[sparse.csr_array, np.ndarray, float]:
        """Add jitter only to the systems that need it, so that no site depends on its batch."""
        weights, explained = self._weights(targets, nearby, self.noise, smooth)
        jitter = 0.0
        for share in JITTER_SHARES[1:]:
            if (failed := np.isnan(explained)).any():
                jitter = share * self.variance
                weights[failed], explained[failed] = self._weights(
                    targets[:, failed], nearby[failed], self.noise + jitter, smooth
                )
        return self._matrix(weights, nearby), explained, jitter

    def _matrix(self, weights: np.ndarray, nearby: np.ndarray) -> sparse.csr_array:
        starts = np.arange(0, nearby.size + 1, nearby.shape[1], dtype=np.int32)
        entries = (weights.ravel(), np.maximum(nearby, 0).ravel(), starts)
        return sparse.csr_array(entries, shape=(len(nearby), len(self.survey)))

    def _apply(
        self, targets: np.ndarray, own: np.ndarray | None, columns: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        columns, _ = np.ascontiguousarray(columns), self._tree  # Built once, before the threads.
        count = targets.shape[1]
        predicted, explained = np.empty((count, columns.shape[1])), np.empty(count)
        # Nearby targets then share cached samples.
        order = neighbors.build_tree(self._searched(targets)).indices

        def krige_chunk(chunk: slice) -> float:
            rows = order[chunk]
            left_out = None if own is None else own[rows]
            matrix, explained[rows], jitter = self.local_kriging(targets[:, rows], left_out)
            predicted[rows] = matrix @ columns
            return jitter

        warn_of_jitter(max(map_chunks(krige_chunk, count, _CHUNK)), "around some sites")
        return predicted, explained


def sample_terms(ranks: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return rows, and the number that each stands for.

    Early rows lie far apart and hold all that is known of long ranges, so they get a larger share.
    """
    edges = np.unique(np.round(np.linspace(0, 1, _TERMS + 1) ** 2 * len(ranks)).astype(int))
    return np.argsort(ranks)[(edges[:-1] + edges[1:]) // 2], np.diff(edges)


def curvature(
    process: Process,
    points: np.ndarray,
    noise: np.ndarray,
    noise_slopes: np.ndarray,
    members: np.ndarray,
    counts: np.ndarray,
    names: Sequence[str],
) -> Sensitivities:
    """Return `Derivatives.curvature`. A row of `members` is a term's row, then its neighbours."""
    members = members[:, : _MOST_NEIGHBORS + 1][:, ::-1]
    present = members >= 0
    diagonal = np.arange(members.shape[1])
    paired = present[:, :, None] & present[:, None]
    changes: dict[tuple[int, int], np.ndarray] = {}
    matrices = np.zeros(paired.shape)
    for part, structure in enumerate(process.structures):
        along = functools.cache(functools.partial(_separations, points[part][members]))
        distances = np.sqrt(sum(along(axis) ** 2 for axis in range(points.shape[2])))
        changes |= {
            (part, slot): term
            for slot, term in terms(structure.correlation, distances, along, names)
        }
        matrices += structure.partial_sill * changes[part, 0]
    matrices *= paired
    matrices[:, diagonal, diagonal] = process.sill * (1 + 1e-8) + noise[members]
    whitener = np.linalg.inv(np.linalg.cholesky(matrices))
    # The last row of the whitener is the term's own standardised error.
    contrast = whitener[:, -1]
    moved = np.zeros((len(process.structures) * SLOTS + 2, *members.shape))
    for (part, slot), term in changes.items():
        moved[part * SLOTS + slot] = np.einsum("rij,rj->ri", term, contrast)
    moved[-2], moved[-1] = contrast, contrast * noise_slopes[members]
    white = whitener @ np.moveaxis(moved * present, 0, -1)
    white[:, :-1] *= np.sqrt(2)
    white = (white * np.sqrt(counts)[:, None, None]).reshape(-1, len(moved)).T
    return Sensitivities.of(process, white[:-2].reshape(-1, SLOTS, white.shape[1]), *white[-2:])


def _separations(local: np.ndarray, axis: int) -> np.ndarray:
    return local[:, :, None, axis] - local[:, None, :, axis]
