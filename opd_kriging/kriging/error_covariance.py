"""Covariances between the kriging errors at many sites and at a few.

They are a block of the matrix of `KrigingModel.joint`, in time and memory linear in the many. With
kriging weights B and trend loadings H, the few have the gaps G = H_few − B_few·H_samples, and

    Cov(W(x), errors) = C(x, few) − C(x, samples)·B_few' + H(x)·G'.

The error at x is W(x) less its own weighted samples, so the same is subtracted for those.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse

from . import geometry
from .model import KrigingModel
from .solvers import neighbors

_CACHED_ENTRIES = 2**16
# A new sample tells little about what lies beyond this many of the old ones.
_SCREENING_SAMPLES = 3


class Sites(NamedTuple):
    """`points` are scaled as for a solver, and `factors` multiply the deviation of the error.

    Between `places`, distance follows the semivariance, and is about 1 at the range.
    """

    points: np.ndarray
    places: np.ndarray
    loadings: np.ndarray
    factors: np.ndarray

    def take(self, rows: np.ndarray) -> "Sites":
        """Return some of the sites."""
        return Sites(self.points[:, rows], *(column[rows] for column in self[1:]))


Block = Callable[[Sites], np.ndarray]


class ErrorCovariance:
    """`uncertain` adds the error that comes from estimating β."""

    def __init__(self, model: KrigingModel, uncertain: bool) -> None:
        self._model, self._uncertain = model, uncertain
        # The likeliest component gives the correlations, and the whole posterior the variances.
        self._gaussian = gaussian = model.likeliest
        self._solver = solver = gaussian.solver
        survey = model.survey.pooled(pooling := model.survey.pooling())
        self._axes = gaussian.process.neighbor_axes(survey.sites.shape[1])
        self._tree = neighbors.build_tree(geometry.along_axes(survey.sites, self._axes))
        self._points = solver.scale(survey.sites)
        self._loadings = pooling.mean(gaussian.trend.loadings(model.survey.design, uncertain))
        self._noise = survey.noise + (0 if solver.sill else solver.variance)
        self._local = None
        if model.options.name == "exact":
            matrix = solver.covariance(self._points, self._points)
            matrix.flat[:: len(matrix) + 1] += self._noise + solver.jitter
            self._factor = linalg.cho_factor(matrix.T, overwrite_a=True)
        else:
            from .solvers.vecchia import VecchiaSolver  # This loads numba.

            self._local = VecchiaSolver(survey, gaussian.process, model.options)

    def sites(self, coordinates: np.ndarray, design: np.ndarray) -> Sites:
        """Return new sites in the form that the other methods take."""
        model = self._model
        placed = model.survey.place(coordinates)
        scales = model.scales(coordinates)
        if not model.posterior.is_known:
            own, whole = (
                each.moments(coordinates, design, self._uncertain).variance
                for each in (self._gaussian, model)
            )
            scales = np.divide(whole, own, out=scales, where=own > 0)
        return Sites(
            self._solver.scale(placed),
            geometry.along_axes(placed, self._axes),
            self._gaussian.trend.loadings(design, self._uncertain),
            np.sqrt(scales),
        )

    def reach(self, places: np.ndarray) -> float:
        """Return the distance over which a sample at these places would mostly lower the error."""
        distances = self._tree.query(places, [_SCREENING_SAMPLES])[0]
        return float(np.clip(np.median(distances), 1e-9, 1))

    def towards(self, few: Sites) -> Block:
        """Return a function that gives the covariances with other sites, of shape (few, others)."""
        if self._local is None:
            unscaled = functools.partial(self._from_all, few, *self._exact_weights(few))
        else:
            unscaled = functools.partial(self._from_neighbors, few, *self._local_weights(few))
        return lambda many: unscaled(many) * few.factors[:, None] * many.factors

    def _exact_weights(self, few: Sites) -> tuple[np.ndarray, np.ndarray]:
        """Return the gaps, and weights that allow for all that is to be subtracted for the many."""
        across = self._solver.covariance(self._points, few.points)
        columns = np.hstack([across, self._loadings])
        solved = linalg.cho_solve(self._factor, columns, check_finite=False).T
        weights, of_trend = np.vsplit(solved, [len(few.factors)])
        gaps = few.loadings - weights @ self._loadings
        return gaps, weights + gaps @ of_trend

    def _from_all(
        self, few: Sites, gaps: np.ndarray, weights: np.ndarray, many: Sites
    ) -> np.ndarray:
        return self._with_field(few, weights, self._points, many.points) + gaps @ many.loadings.T

    def _local_weights(self, sites: Sites) -> tuple[np.ndarray, np.ndarray, sparse.csr_array]:
        """Return the gaps, the samples that have any weight, and the weights on those."""
        assert self._local is not None
        matrix = self._local.local_kriging(sites.points, None)[0]
        used, columns = np.unique(matrix.indices, return_inverse=True)
        weights = sparse.csr_array(
            (matrix.data, columns, matrix.indptr), shape=(matrix.shape[0], len(used))
        )
        return sites.loadings - weights @ self._loadings[used], used, weights

    def _from_neighbors(
        self, few: Sites, gaps: np.ndarray, used: np.ndarray, weights: sparse.csr_array, many: Sites
    ) -> np.ndarray:
        their_gaps, theirs, their_weights = self._local_weights(many)
        with_field = functools.partial(self._with_field, few, weights, self._points[:, used])
        with_samples = with_field(self._points[:, theirs])
        shared, here, there = np.intersect1d(used, theirs, assume_unique=True, return_indices=True)
        with_samples[:, there] -= weights[:, here].toarray() * self._noise[shared]
        return with_field(many.points) - with_samples @ their_weights.T + gaps @ their_gaps.T

    def _with_field(
        self, few: Sites, weights: np.ndarray, samples: np.ndarray, points: np.ndarray
    ) -> np.ndarray:
        """Return the covariance of W at `points` with W at the few less its weighted `samples`."""
        covariance, step = self._solver.covariance, max(_CACHED_ENTRIES // samples.shape[1], 32)
        strips = (points[:, start : start + step] for start in range(0, points.shape[1], step))
        return np.hstack(
            [covariance(few.points, part) - weights @ covariance(samples, part) for part in strips]
        )
