"""A quick likelihood for the search over covariances, on surveys that the exact solver serves.

Samples are taken a block at a time, each block given the nearest samples before it. This is
Vecchia's approximation in blocks (Stein, Chi and Welty 2004), which are large enough for LAPACK, so
nothing has to be compiled. A small survey is a single block, and its likelihood is exact. The
separations of all pairs are kept from one covariance to the next, as packed triangles.
"""

import functools
from collections.abc import Iterator, Sequence
from typing import Self

import numpy as np
from scipy.linalg import blas, lapack
from scipy.spatial.distance import cdist

from .. import geometry
from ..covariance.process import Process, Structure
from ..survey import Survey
from . import neighbors
from .exact import ExactSolver, cholesky_is_sound
from .interface import (
    JITTER_SHARES,
    SLOTS,
    Derivatives,
    Sensitivities,
    Solver,
    SolverOptions,
    terms,
)

LARGEST_SINGLE_BLOCK = 400
# A block and its neighbours together, and the most that are the block's own.
_MEMBERS, _MOST_OWN = 200, 90


class Block:
    """Some rows of a survey, `own`, that follow the `given` rows on which they are conditioned."""

    def __init__(self, sites: np.ndarray, given: np.ndarray, own: np.ndarray) -> None:
        self.members, self.own, self.start = np.concatenate([given, own]), own, len(given)
        first, second, self.diagonal = _triangle(len(self.members))
        local = np.ascontiguousarray(sites[self.members].T)
        self.separations = local.take(first, axis=1) - local.take(second, axis=1)
        self._lengths = _lengths(self.separations)

    def distances(self, structure: Structure, axes: np.ndarray) -> np.ndarray:
        """Return the distance of each pair, in ranges."""
        if structure.minor_ratio == structure.vertical_ratio == 1:
            return self._lengths * (1 / structure.range)
        return _lengths(axes @ self.separations)


class BlockSolver(Solver):
    """Holds the Cholesky factor of each block with its neighbours."""

    def __init__(
        self,
        survey: Survey,
        process: Process,
        options: SolverOptions,
        blocks: list[Block] | None = None,
    ) -> None:
        super().__init__(survey, process, options)
        self._blocks = blocks or _blocks_of(survey.sites, process, options.seed)
        dimensions = survey.sites.shape[1]
        self._parts = [
            (part, part.correlation, part.axes(dimensions)) for part in process.structures
        ]
        for share in JITTER_SHARES:
            self.jitter = share * self.variance
            if self._factorise():
                break

    def with_process(self, process: Process, survey: Survey | None = None) -> Self:
        """See `Solver.with_process`."""
        return type(self)(survey or self.survey, process, self.options, self._blocks)

    def whiten(self, columns: np.ndarray) -> tuple[np.ndarray, float]:
        """See `Solver.whiten`."""
        white, pivots = np.empty(columns.shape), np.empty(len(columns))
        for block, factor in zip(self._blocks, self._factors, strict=True):
            white[block.own] = _forward(factor, columns[block.members])[block.start :]
            pivots[block.own] = factor.diagonal()[block.start :]
        return white, float(2 * np.log(pivots).sum())

    def derivatives(
        self, columns: np.ndarray, names: Sequence[str], noise_slopes: np.ndarray
    ) -> Derivatives:
        """See `Solver.derivatives`. The curvature is the average information."""
        slots = len(self._parts) * SLOTS
        sums, changes = np.zeros(slots + 2), np.empty((len(columns), slots + 2))
        trend = np.empty((len(columns), columns.shape[1] - 1))
        for block, factor in zip(self._blocks, self._factors, strict=True):
            white = _forward(factor, columns[block.members])
            trend[block.own] = white[block.start :, 1:]
            weights, pulls = _pair_weights(block, factor, white)
            on_diagonal, slopes = weights[block.diagonal], noise_slopes[block.members]
            sums[slots:] += on_diagonal.sum(), on_diagonal @ slopes
            weights[block.diagonal] /= 2
            moved = np.zeros((slots + 2, len(pulls)))
            moved[slots:] = pulls, pulls * slopes
            for slot, term in self._terms(block, names):
                sums[slot] += 2 * (weights @ term)
                moved[slot] = blas.dspmv(len(pulls), 1.0, term, pulls, lower=True)
            changes[block.own] = _forward(factor, moved.T)[block.start :]
        changes = (changes - trend @ (trend.T @ changes)).T
        return Derivatives(
            Sensitivities.of(self.process, sums[:slots].reshape(-1, SLOTS), *sums[slots:]),
            Sensitivities.of(
                self.process, changes[:slots].reshape(-1, SLOTS, len(columns)), *changes[slots:]
            ),
        )

    def leave_one_out(self, rows: np.ndarray, columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """See `Solver.leave_one_out`. This is under the distribution that the blocks define."""
        precision, solved = np.zeros(len(columns)), np.zeros(columns.shape)
        for block, factor in zip(self._blocks, self._factors, strict=True):
            whitener = _whitener(block, factor)
            precision[block.members] += np.einsum("ij,ij->i", whitener, whitener)
            solved[block.members] += whitener @ (whitener.T @ columns[block.members])
        explained = self.sill + self.noise + self.jitter - 1 / precision
        return (columns - solved / precision[:, None])[rows], explained[rows]

    def krige(self, sites: np.ndarray, columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """See `Solver.krige`. Predictions are always exact."""
        return self._exact.krige(sites, columns)

    def krige_jointly(
        self, sites: np.ndarray, columns: np.ndarray, smooth: bool
    ) -> tuple[np.ndarray, np.ndarray]:
        """See `Solver.krige_jointly`."""
        return self._exact.krige_jointly(sites, columns, smooth)

    @functools.cached_property
    def _exact(self) -> ExactSolver:
        return ExactSolver(self.survey, self.process, self.options)

    def _terms(self, block: Block, names: Sequence[str]) -> Iterator[tuple[int, np.ndarray]]:
        for part, (structure, curve, axes) in enumerate(self._parts):
            along = functools.partial(_along, axes, block.separations)
            for slot, term in terms(curve, block.distances(structure, axes), along, names):
                yield part * SLOTS + slot, term

    def _factorise(self) -> bool:
        """Factorise each block with the current jitter, and tell whether all can be trusted."""
        white_noise = self.noise + (self.process.nugget + self.jitter)
        least, sound = white_noise.min(), True
        self._factors = []
        for block in self._blocks:
            packed = np.zeros(block.separations.shape[1])
            for structure, curve, axes in self._parts:
                values = curve.bulk("value", block.distances(structure, axes))
                packed = blas.daxpy(values, packed, a=structure.partial_sill)
            packed[block.diagonal] += white_noise[block.members]
            matrix = lapack.dtpttr(len(block.members), packed, "L")[0]
            factor, failure = lapack.dpotrf(matrix, lower=True, clean=False, overwrite_a=True)
            sound = sound and not failure and cholesky_is_sound(factor, least, self.variance)
            self._factors.append(factor)
        return sound


def _blocks_of(sites: np.ndarray, process: Process, seed: int) -> list[Block]:
    """Start with a random block, which spans the survey, and take the rest patch by patch."""
    if len(sites) <= LARGEST_SINGLE_BLOCK:
        return [Block(sites, np.arange(0), np.arange(len(sites)))]
    points = geometry.along_axes(sites, process.neighbor_axes(sites.shape[1]))
    # Nearness is judged against the local spacing, or a cluster would take all the neighbours.
    spacing = neighbors.build_tree(points).query(points, [8])[0] ** 2 + 1e-300
    order = np.argsort(neighbors.random_ranks(len(sites), seed))
    earlier = order[:_MEMBERS]
    blocks = [Block(sites, order[:0], earlier)]
    for own in neighbors.patches(points, order[_MEMBERS:], _MOST_OWN):
        gaps = (cdist(points[own], points[earlier], "sqeuclidean") / spacing[own]).min(axis=0)
        given = earlier[np.argsort(gaps, kind="stable")[: _MEMBERS - len(own)]]
        blocks.append(Block(sites, given, own))
        earlier = np.concatenate([earlier, own])
    return blocks


def _pair_weights(
    block: Block, factor: np.ndarray, white: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the derivative of a block's term in each covariance, and its weighted residuals.

    The term is the deviance of all members less that of the neighbours alone.
    """
    if block.start:
        whitener = _whitener(block, factor)
        precision, own = blas.dsyrk(1.0, whitener, lower=True), whitener @ white[block.start :]
        given = _backward(factor, white * (np.arange(len(white)) < block.start)[:, None])
    else:
        precision, own = lapack.dpotri(factor, lower=True)[0], _backward(factor, white)
        given = np.zeros_like(own)
    weights = blas.dsyr2k(-1.0, own, given + own / 2, 1.0, precision, lower=True, overwrite_c=True)
    # A pair of a neighbour and an own row stands twice in the information.
    return lapack.dtrttp(weights, "L")[0], own[:, 0] + np.sqrt(2) * given[:, 0]


def _whitener(block: Block, factor: np.ndarray) -> np.ndarray:
    """Return a column for each own row: the weights of the members in its standardised error."""
    return _backward(factor, np.eye(len(factor), len(block.own), -block.start, order="F"))


def _forward(factor: np.ndarray, columns: np.ndarray) -> np.ndarray:
    return lapack.dtrtrs(factor, columns, lower=True)[0]


def _backward(factor: np.ndarray, columns: np.ndarray) -> np.ndarray:
    return lapack.dtrtrs(factor, columns, lower=True, trans=True)[0]


def _along(axes: np.ndarray, separations: np.ndarray, axis: int) -> np.ndarray:
    return axes[axis] @ separations


def _lengths(separations: np.ndarray) -> np.ndarray:
    return np.sqrt(np.einsum("ij,ij->j", separations, separations))


@functools.lru_cache(maxsize=2)
def _triangle(size: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return both members of each pair in LAPACK's packed order, and where the diagonal is."""
    first, second = np.triu_indices(size)
    return first, second, np.flatnonzero(first == second)
