"""Let the predictive variance follow how rough the field is nearby.

Each sampled site has a leave-one-out score, which should have variance 1. The scale at a place is a
weighted mean of the squared scores around it, over that of the whole survey, shrunk towards 1. The
overall level stays the likelihood's, as scores at the samples' own spacing say little of gaps.

The method is our own. Its two settings are chosen by leave-one-out likelihood.
"""

import functools
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from ..threads import map_chunks
from . import geometry
from .covariance.process import Process
from .gaussian import GaussianModel
from .priors import Priors
from .solvers import neighbors
from .survey import Survey

# Beyond this many neighbours, a site's value has next to no part in their scores.
_ENTANGLED = 8
MOST_SITES = 64
_CHUNK = 4096
# Up to this many sites, one search for the samples' neighbours is kept for every later use.
_MOST_KEPT = 1000
_NEIGHBOR_COUNTS = (8, 16, 32, MOST_SITES)
_SHRINKAGES = np.array([2, 4, 8, 16, 32])
_MOST_SCORED = 10_000
_FREEDOM = 8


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


class Surroundings:
    """Which sites of a model lie near which. It serves under any values and any trend."""

    def __init__(self, survey: Survey, process: Process) -> None:
        self.pooling = survey.pooling()
        self.noise = 1 / self.pooling.totals
        self._process, self._sites = process, survey.sites[survey.first_rows]
        self._axes = process.neighbor_axes(survey.sites.shape[1])
        self._reaches = np.empty(0)

    def of_places(self, sites: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the distances and numbers of the sites nearest to some places."""
        return self._tree.query(geometry.along_axes(sites, self._axes), count)

    def of_samples(self, numbers: np.ndarray, count: int) -> tuple[np.ndarray, ...]:
        """Return the same for sampled sites, and their partial correlations with the closest."""
        if not self._holds(count):
            return self._search(numbers, count)
        distances, nearby, partial = self._of_all
        return distances[numbers, :count], nearby[numbers, :count], partial[numbers]

    def reach(self, count: int) -> float:
        """Return the distance within which most sites have `count` neighbours."""
        if count > len(self._reaches):
            step, most = len(self._sites) // 200 + 1, max(count, MOST_SITES)
            if self._holds(count):
                distances = self._of_all[0][::step]
            else:
                distances = self.of_places(self._sites[::step], min(most + 1, self._tree.n))[0]
                distances = distances[:, 1:]
            self._reaches = np.quantile(distances, 0.9, axis=0)
        return float(self._reaches[count - 1]) or 1.0

    def _holds(self, count: int) -> bool:
        return len(self._sites) <= _MOST_KEPT and count <= MOST_SITES + 1

    @functools.cached_property
    def _of_all(self) -> tuple[np.ndarray, ...]:
        return self._search(np.arange(self._tree.n), min(MOST_SITES + 1, self._tree.n - 1))

    @functools.cached_property
    def _tree(self) -> KDTree:
        return neighbors.build_tree(geometry.along_axes(self._sites, self._axes))

    def _search(self, numbers: np.ndarray, count: int) -> tuple[np.ndarray, ...]:
        distances, nearby = neighbors.nearest(self._tree, self._tree.data[numbers], count, numbers)
        groups = np.column_stack([numbers, nearby[:, :_ENTANGLED]])
        return distances, nearby, self._partial_correlations(groups)

    def _partial_correlations(self, groups: np.ndarray) -> np.ndarray:
        """Return those of each group's first site with the others, given the rest of the group."""
        process, sites = self._process, self._sites[groups]
        matrices = process.between(sites[:, :, None] - sites[:, None])
        np.einsum("rii->ri", matrices)[:] += (
            process.nugget + self.noise[groups] + 1e-8 * process.sill
        )
        precision = np.linalg.inv(matrices)
        deviations = np.sqrt(np.einsum("rii->ri", precision))
        return np.clip(-precision[:, 0, 1:] / (deviations[:, :1] * deviations[:, 1:]), -0.99, 0.99)


class Roughness:
    """The leave-one-out score of each site of a model."""

    def __init__(
        self, model: GaussianModel, terms: np.ndarray, surroundings: Surroundings, priors: Priors
    ) -> None:
        self.priors = priors
        self.surroundings, survey = surroundings, model.survey
        left_out = model.leave_one_out(np.arange(len(survey)), terms, True, True)
        self.variances, self.noise = left_out.variance[survey.first_rows], surroundings.noise
        self.errors = surroundings.pooling.mean(survey.values - left_out.mean)
        self.scores = self.errors / np.sqrt(self.variances + self.noise)
        # A noisy or censored value says less about the field's roughness.
        self.shares = self.variances / (self.variances + self.noise)
        capped = np.minimum(self.scores**2, priors.largest_square)
        self.level = float(capped @ self.shares / (self.shares.sum() or 1)) or 1.0

    def __len__(self) -> int:
        return len(self.scores)

    def at_places(self, sites: np.ndarray, setting: LocalVariance) -> np.ndarray:
        """Return the factor on the variance at new sites."""
        squares, reach = self._squares(self.scores), self.surroundings.reach(setting.n_sites)

        def scale_chunk(rows: slice) -> np.ndarray:
            distances, nearby = self.surroundings.of_places(sites[rows], setting.n_sites + 1)
            found = Neighborhoods(distances, squares[nearby], self.shares[nearby])
            return shrunk(*found.sums(setting.n_sites, reach), setting.shrinkage)

        return np.concatenate(map_chunks(scale_chunk, len(sites), _CHUNK))

    def at_samples(self, numbers: np.ndarray, setting: LocalVariance) -> np.ndarray:
        """Return the factor at sampled sites, each as if it had not been sampled."""
        count, reach = setting.n_sites, self.surroundings.reach(setting.n_sites)

        def scale_chunk(rows: slice) -> np.ndarray:
            return shrunk(*self.around(numbers[rows], count).sums(count, reach), setting.shrinkage)

        return np.concatenate(map_chunks(scale_chunk, len(numbers), _CHUNK))

    def around(self, numbers: np.ndarray, count: int) -> Neighborhoods:
        """Return the neighbours of sampled sites, with the scores they would have without them."""
        distances, nearby, partial = self.surroundings.of_samples(numbers, count + 1)
        scores = self.scores[nearby]
        # A wild value spoils its neighbours' scores, and would seem to have been foreseen by them.
        scores[:, :_ENTANGLED] += partial * self.scores[numbers, None]
        scores[:, :_ENTANGLED] /= np.sqrt(1 - partial**2)
        return Neighborhoods(distances, self._squares(scores), self.shares[nearby])

    def _squares(self, scores: np.ndarray) -> np.ndarray:
        return np.minimum(scores**2, self.priors.largest_square) / self.level


def shrunk(total: np.ndarray, weight: np.ndarray, shrinkage: float | np.ndarray) -> np.ndarray:
    """Return a weighted mean that is drawn towards 1."""
    return (total + shrinkage) / (weight + shrinkage)


def choose_local_variance(roughness: Roughness, seed: int) -> LocalVariance | None:
    """Return the likeliest setting, or None if one variance everywhere does about as well."""
    counts = [count for count in _NEIGHBOR_COUNTS if 2 * count < len(roughness)]
    if not counts or not roughness.variances.any():
        return None
    sites = np.sort(np.random.default_rng(seed).permutation(len(roughness))[:_MOST_SCORED])
    around = roughness.around(sites, counts[-1])

    def deviance(scales: np.ndarray) -> np.ndarray:
        variances = roughness.level * scales * roughness.variances[sites] + roughness.noise[sites]
        # Student's t, so that one outlier cannot choose the setting.
        misfit = (_FREEDOM + 1) * np.log1p(
            roughness.errors[sites] ** 2 / variances / (_FREEDOM - 2)
        )
        return (np.log(variances) + misfit).sum(axis=-1)

    sums = np.array([around.sums(count, roughness.surroundings.reach(count)) for count in counts])
    table = deviance(shrunk(sums[:, :1], sums[:, 1:], _SHRINKAGES[:, None]))
    if deviance(np.ones(len(sites))) - table.min() < roughness.priors.local_evidence:
        return None
    row, column = np.unravel_index(table.argmin(), table.shape)
    return LocalVariance(counts[row], float(_SHRINKAGES[column]))
