"""Let the predictive variance follow how rough the field is nearby.

Each sampled site has a leave-one-out score, which should have variance 1. The scale at a place is a
weighted mean of the squared scores around it, over that of the whole survey, shrunk towards 1. The
overall level stays the likelihood's, as scores at the samples' own spacing say little of gaps.
"""

import functools
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from . import geometry
from .gaussian import GaussianModel
from .solvers import neighbors
from .solvers.threads import map_chunks

# One outlier may treble the deviation that it speaks for, and no more.
LARGEST_SQUARE = 9.0
# Beyond this many neighbours, a site's value has next to no part in their scores.
_ENTANGLED = 8
MOST_SITES = 64
_CHUNK = 4096


class LocalVariance(NamedTuple):
    """How many sites a scale draws on, and how many sites' worth of weight stays on 1."""

    n_sites: int
    shrinkage: float


class Neighborhoods(NamedTuple):
    """For some places: the distances to sites, nearest first, with their squares and weights."""

    distances: np.ndarray
    squares: np.ndarray
    shares: np.ndarray

    def sums(self, count: int, reach: float) -> tuple[np.ndarray, np.ndarray]:
        """Return the weighted sum of the squares at `count` neighbours, and that of the weights."""
        distances = self.distances[:, : count + 1]
        # The weights vanish at the next neighbour, so that the map has no steps.
        weights = 1 - distances[:, :-1] / np.maximum(distances[:, -1:], 1e-300)
        weights *= weights * self.shares[:, :count]
        fade = 1 / (1 + (distances[:, 0] / reach) ** 4)  # Far from all samples nothing is known.
        return fade * np.einsum("ij,ij->i", weights, self.squares[:, :count]), fade * weights.sum(
            axis=1
        )


class Roughness:
    """The leave-one-out score of each site of a model."""

    def __init__(self, model: GaussianModel, terms: np.ndarray) -> None:
        self.model, survey = model, model.survey
        numbers = survey.site_numbers
        self.first_rows = np.flatnonzero(np.diff(numbers, prepend=-1))
        left_out = model.leave_one_out(np.arange(len(survey)), terms, True, True)
        precision = 1 / np.maximum(survey.noise, 1e-12 * (model.sill or 1))
        total = np.bincount(numbers, precision)
        self.errors = np.bincount(numbers, precision * (survey.values - left_out.mean)) / total
        self.variances, self.noise = left_out.variance[self.first_rows], 1 / total
        self.scores = self.errors / np.sqrt(self.variances + self.noise)
        # A noisy or censored value says less about the field's roughness.
        self.shares = self.variances / (self.variances + self.noise)
        capped = np.minimum(self.scores**2, LARGEST_SQUARE)
        self.level = float(capped @ self.shares / (self.shares.sum() or 1)) or 1.0
        self._reaches = np.empty(0)
        self._axes = model.process.neighbor_axes(survey.sites.shape[1])
        self._points = geometry.along_axes(survey.sites[self.first_rows], self._axes)

    def __len__(self) -> int:
        return len(self.scores)

    def at_places(self, sites: np.ndarray, setting: LocalVariance) -> np.ndarray:
        """Return the factor on the variance at new sites."""
        points, reach = geometry.along_axes(sites, self._axes), self.reach(setting.n_sites)
        squares = self._squares(self.scores)

        def scale_chunk(rows: slice) -> np.ndarray:
            distances, nearby = self._tree.query(points[rows], setting.n_sites + 1)
            found = Neighborhoods(distances, squares[nearby], self.shares[nearby])
            return shrunk(*found.sums(setting.n_sites, reach), setting.shrinkage)

        return np.concatenate(map_chunks(scale_chunk, len(points), _CHUNK))

    def at_samples(self, numbers: np.ndarray, setting: LocalVariance) -> np.ndarray:
        """Return the factor at sampled sites, each as if it had not been sampled."""
        count, reach = setting.n_sites, self.reach(setting.n_sites)

        def scale_chunk(rows: slice) -> np.ndarray:
            return shrunk(*self.around(numbers[rows], count).sums(count, reach), setting.shrinkage)

        return np.concatenate(map_chunks(scale_chunk, len(numbers), _CHUNK))

    def around(self, numbers: np.ndarray, count: int) -> Neighborhoods:
        """Return the neighbours of sampled sites, with the scores they would have without them."""
        distances, nearby = neighbors.nearest(self._tree, self._points[numbers], count + 1, numbers)
        scores, close = self.scores[nearby], nearby[:, :_ENTANGLED]
        # A wild value spoils its neighbours' scores, and would seem to have been foreseen by them.
        partial = self._partial_correlations(np.column_stack([numbers, close]))
        scores[:, : close.shape[1]] += partial * self.scores[numbers, None]
        scores[:, : close.shape[1]] /= np.sqrt(1 - partial**2)
        return Neighborhoods(distances, self._squares(scores), self.shares[nearby])

    def reach(self, count: int) -> float:
        """Return the distance within which most sites have `count` neighbours."""
        if count >= len(self._reaches):
            some = self._points[:: len(self) // 200 + 1]
            most = min(max(count, MOST_SITES) + 1, len(self))
            self._reaches = np.quantile(self._tree.query(some, most)[0], 0.9, axis=0)
        return float(self._reaches[count]) or 1.0

    def _squares(self, scores: np.ndarray) -> np.ndarray:
        return np.minimum(scores**2, LARGEST_SQUARE) / self.level

    @functools.cached_property
    def _tree(self) -> KDTree:
        return neighbors.build_tree(self._points)

    def _partial_correlations(self, groups: np.ndarray) -> np.ndarray:
        """Return those of each group's first site with the others, given the rest of the group."""
        process, sites = self.model.process, self.model.survey.sites[self.first_rows[groups]]
        matrices = process.between(sites[:, :, None] - sites[:, None])
        np.einsum("rii->ri", matrices)[:] += (
            process.nugget + self.noise[groups] + 1e-8 * process.sill
        )
        precision = np.linalg.inv(matrices)
        deviations = np.sqrt(np.einsum("rii->ri", precision))
        return np.clip(-precision[:, 0, 1:] / (deviations[:, :1] * deviations[:, 1:]), -0.99, 0.99)


def shrunk(total: np.ndarray, weight: np.ndarray, shrinkage: float | np.ndarray) -> np.ndarray:
    """Return a weighted mean that is drawn towards 1."""
    return (total + shrinkage) / (weight + shrinkage)
