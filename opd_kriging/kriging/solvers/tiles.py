"""Describe the covariances of a small patch of a map with far fewer numbers than samples.

A far sample reaches the patch through a smooth function, which polynomials give to about
1e-10. Only the near samples need a covariance for each cell.
"""

from collections.abc import Iterator

import numpy as np
from numpy.polynomial import chebyshev

from .interface import Solver

_TOLERANCE = 2e-10
_CACHED_ENTRIES = 2**17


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
    size = max(_CACHED_ENTRIES // height, 1)
    return [slice(start, start + size) for start in range(0, count, size)]
