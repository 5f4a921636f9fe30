"""Kriging with the full covariance matrix.

Large maps are kriged in tiles, by a method of our own. A far sample reaches a tile through a smooth
function, which Chebyshev polynomials give to about 1e-10, so only the near samples need a
covariance for each cell.
"""

import functools
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager

import numpy as np
from numpy.polynomial import chebyshev
from scipy import linalg
from scipy.linalg import lapack
from scipy.spatial.distance import cdist

from ...memory import require_memory
from ...threads import blas_threads, current_threads, map_chunks
from ..covariance.process import Process
from ..survey import Survey
from .interface import (
    JITTER_SHARES,
    SINGULAR_SHARE,
    SLOTS,
    Derivatives,
    Sensitivities,
    Solver,
    SolverOptions,
    terms,
)
from .neighbors import patches

_PANEL = 128
_CACHED_ENTRIES = 2**15
_AMPLE_SHARE = 1e-7
# The sites in a tile, and the fewest samples for which tiles pay.
_TILE, _FEWEST_TILED = 2000, 400
_TOLERANCE = 2e-10
_CACHED_FEATURES = 2**17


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

    def derivatives(
        self, columns: np.ndarray, names: Sequence[str], noise_slopes: np.ndarray
    ) -> Derivatives:
        """See `Solver.derivatives`. The curvature is the average information."""
        with self._blas():
            # Only the upper triangle of this view is filled, and only that is visited.
            precision = lapack.dpotri(self._factor, lower=True)[0].T
        solved = lapack.dpotrs(self._factor, columns, lower=True)[0]
        pulls, count = solved[:, 0].copy(), len(solved)
        on_diagonal = np.diag(precision) - np.einsum("ij,ij->i", solved, solved)

        def strip_sums(rows: slice) -> np.ndarray:
            """Return each slot's change in Σ times `pulls`, and last its share of the gradient."""
            size, onward = rows.stop - rows.start, slice(rows.start, None)
            weights = precision[rows, onward] - solved[rows] @ solved[onward].T
            weights[:, :size] = np.triu(weights[:, :size])
            np.einsum("ii->i", weights[:, :size])[:] /= 2
            sums = np.zeros((len(self.points), SLOTS, count + 1))
            for structure, points, found in zip(
                self.process.structures, self.points, sums, strict=True
            ):
                along = functools.partial(_separations, points[rows], points[onward])
                for slot, term in terms(
                    structure.correlation, cdist(points[rows], points[onward]), along, names
                ):
                    found[slot, rows] = term @ pulls[onward]
                    found[slot, rows.stop : count] = pulls[rows] @ term[:, size:]
                    found[slot, count] = 2 * np.vdot(weights, term)
            return sums

        sums = np.sum(map_chunks(strip_sums, count, self._strip, self._large), axis=0)
        gradient = Sensitivities.of(
            self.process, sums[..., count], on_diagonal.sum(), on_diagonal @ noise_slopes
        )
        moved = np.vstack([sums[..., :count].reshape(-1, count), pulls, pulls * noise_slopes]).T
        white, trend = self.whiten(moved)[0], self.whiten(columns)[0][:, 1:]
        white = (white - trend @ (trend.T @ white)).T
        curvature = Sensitivities.of(
            self.process, white[:-2].reshape(-1, SLOTS, count), *white[-2:]
        )
        return Derivatives(gradient, curvature)

    def krige(self, sites: np.ndarray, columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """See `Solver.krige`."""
        solved, inverse = lapack.dpotrs(self._factor, columns, lower=True)[0], self._inverse_factor
        # The explained variance comes last, and is NaN until a site is done.
        found = np.full((len(sites), columns.shape[1] + 1), np.nan)
        flat = sites.shape[1] == 2 or (sites.shape[1] == 3 and (sites[:, 2] == sites[:1, 2]).all())
        if flat and len(self.survey) >= _FEWEST_TILED and len(sites) >= 6 * _TILE:
            tiles = patches(sites, np.arange(len(sites)), _TILE)

            def krige_tile(one: slice) -> None:
                found[tiles[one.start]] = self._krige_tile(sites[tiles[one.start]], solved)

            map_chunks(krige_tile, len(tiles), 1)
        # A variance that is all but explained needs every digit.
        rest = np.flatnonzero(~(found[:, -1] < (1 - 1e-4) * self.sill))
        targets = self.scale(sites[rest])
        samples = np.array_split(self.points, max(len(self.survey) // _PANEL, 1), axis=1)

        def krige_chunk(rows: slice) -> None:
            panels = [self.covariance(points, targets[:, rows]) for points in samples]
            covariance = np.vstack(panels) if len(panels) > 1 else panels[0]
            found[rest[rows], :-1] = covariance.T @ solved
            found[rest[rows], -1] = sum(map(_squares, _panels(inverse, covariance)))

        map_chunks(krige_chunk, len(rest), 384, self._large or len(rest) > 10_000)
        return found[:, :-1], found[:, -1]

    def leave_one_out(self, rows: np.ndarray, columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """See `Solver.leave_one_out`."""
        variance = 1 / _squares(self._inverse_factor)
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

    def _krige_tile(self, sites: np.ndarray, solved: np.ndarray) -> np.ndarray | float:
        """Krige sites that lie together, or return NaN if that would be slower or less exact."""
        tile = Tile(self, sites, 1 + np.sqrt(self.sill) * np.abs(solved).max(axis=1))
        if tile.width > 0.6 * len(self.survey):
            return np.nan
        checked = np.linspace(0, len(sites) - 1, 4).astype(int)
        plain = self.covariance(self.points, self.scale(sites[checked]))
        exact = sum(map(_squares, _panels(self._inverse_factor, plain)))
        half = self._gram_matrix(tile)
        half.flat[:: len(half) + 1] /= 2
        weights = np.vstack([solved[tile.near], tile.far.T @ solved])

        def krige_part(features: np.ndarray) -> np.ndarray:
            products = np.vstack(list(_panels(half, features)))
            explained = 2 * np.einsum("ij,ij->j", features, products)
            return np.column_stack([features.T @ weights, explained])

        found = np.vstack([krige_part(part) for part in tile.features(sites)])
        # The Gram matrix squares the condition number, which a model with no nugget cannot afford.
        return found if np.abs(found[checked, -1] - exact).max() < 1e-10 * self.sill else np.nan

    def _gram_matrix(self, tile: "Tile") -> np.ndarray:
        """Return the lower triangle of the products under Σ⁻¹ of what a tile's features weigh."""
        inverse, gram = self._inverse_factor, np.zeros((tile.width, tile.width))
        for start in range(0, len(inverse), 2 * _PANEL):
            rows, stop = inverse[start : start + 2 * _PANEL], start + 2 * _PANEL
            white = np.hstack([rows[:, tile.near], rows[:, :stop] @ tile.far[:stop]])
            gram += white.T @ white
        gram *= np.tri(len(gram), dtype=bool)
        return gram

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
        least = self.noise.min() + self.process.nugget + self.jitter
        return not failure and cholesky_is_sound(self._factor, least, self.variance)


def cholesky_is_sound(factor: np.ndarray, white_noise: float, variance: float) -> bool:
    """Tell whether a matrix with this much white noise on its diagonal is far from singular."""
    if white_noise > _AMPLE_SHARE * variance:
        return True
    # Given a norm of 1, this estimates the smallest eigenvalue.
    return bool(lapack.dpocon(factor, 1.0, "L")[0] > SINGULAR_SHARE * variance)


def _panels(lower: np.ndarray, columns: np.ndarray) -> Iterator[np.ndarray]:
    """Yield a triangular product in parts: half the work of a full one, and free of the GIL."""
    height = min(_PANEL, len(lower) // 4 + 8)
    for start in range(0, len(lower), height):
        stop = start + height
        yield lower[start:stop, :stop] @ columns[:stop]


def _squares(columns: np.ndarray) -> np.ndarray:
    return np.einsum("ij,ij->j", columns, columns)


def _separations(first: np.ndarray, second: np.ndarray, axis: int) -> np.ndarray:
    return np.subtract.outer(first[:, axis], second[:, axis])


class Tile:
    """A rectangle around some sites that differ only in their first two coordinates.

    The covariances of a site are its `features` at the `near` samples, and `far` times its other
    features. `leverage` is how much more than others each sample's error would matter.
    """

    def __init__(self, solver: Solver, sites: np.ndarray, leverage: np.ndarray) -> None:
        self._solver = solver
        # A higher degree leaves fewer samples near, which pays better the more there are.
        self._degree = degree = round(3 * len(solver.survey) ** 0.25)
        steps, count = chebyshev.chebpts2(degree + 2), degree + 2
        to_coefficients = np.linalg.inv(chebyshev.chebvander(steps, count - 1))
        kept = np.add.outer(np.arange(count), np.arange(count)) <= degree
        low, high = sites.min(axis=0), sites.max(axis=0)
        self._centre, self._radii, self._orders = (low + high) / 2, (high - low) / 2, kept.nonzero()
        nodes = np.tile(self._centre, (count, count, 1))
        nodes[..., :2] += self._radii[:2] * np.stack(np.meshgrid(steps, steps, indexing="ij"), -1)
        scaled = solver.scale(nodes.reshape(-1, sites.shape[1]))
        self.far, errors = np.empty((len(leverage), kept.sum())), np.empty(len(leverage))
        for part in _slices(len(leverage), count**2):
            values = solver.covariance(scaled, solver.points[:, part], smooth=True)
            across = to_coefficients @ values.reshape(count, -1)
            coefficients = to_coefficients @ across.reshape(count, count, -1)
            self.far[part], errors[part] = coefficients[kept].T, np.abs(coefficients[~kept]).max(0)
        rough = errors * leverage > _TOLERANCE * solver.sill
        self.near = np.flatnonzero(rough | self._has_kink(scaled))
        self.far[self.near] = 0

    @property
    def width(self) -> int:
        """The number of features."""
        return len(self.near) + self.far.shape[1]

    def features(self, sites: np.ndarray) -> Iterator[np.ndarray]:
        """Yield a column for each site, some at a time: its near covariances, then polynomials."""
        solver, radii = self._solver, np.maximum(self._radii, 1e-300)
        powers = chebyshev.chebvander(((sites - self._centre) / radii).T[:2], self._degree)
        first, second = np.ascontiguousarray(powers.transpose(0, 2, 1))
        near, targets = solver.points[:, self.near], solver.scale(sites)
        for part in _slices(len(sites), self.width):
            products = first[self._orders[0], part] * second[self._orders[1], part]
            yield np.vstack([solver.covariance(near, targets[:, part]), products])

    def _has_kink(self, nodes: np.ndarray) -> np.ndarray:
        """Tell which samples have a kink that may pass between the nodes unseen."""
        solver = self._solver
        kinked = np.zeros(len(solver.survey), dtype=bool)
        for structure, own, points in zip(
            solver.process.structures, nodes, solver.points, strict=True
        ):
            centre = own.mean(axis=0)
            radius = 1.01 * np.linalg.norm(own - centre, axis=1).max()
            distances = np.linalg.norm(points - centre, axis=1)
            for kink in structure.correlation.kinks:
                kinked |= np.abs(distances - kink) <= radius
        return kinked


def _slices(count: int, height: int) -> list[slice]:
    """Cut `count` columns of this height into parts that stay in the cache."""
    size = max(_CACHED_FEATURES // height, 1)
    return [slice(start, start + size) for start in range(0, count, size)]
