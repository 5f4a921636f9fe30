"""Quadrature rules whose nodes differ from row to row."""

import functools
from typing import NamedTuple

import numpy as np

_legendre = functools.cache(np.polynomial.legendre.leggauss)


class Rule(NamedTuple):
    """Flat lists of nodes: the row that each belongs to, its place and its weight."""

    row: np.ndarray
    points: np.ndarray
    weights: np.ndarray

    def total(self, values: np.ndarray, count: int) -> np.ndarray:
        """Return the integral in each of `count` rows."""
        return np.bincount(self.row, self.weights * values, minlength=count).astype(float)


def panel_rule(edges: np.ndarray, lower: np.ndarray, upper: np.ndarray, order: int) -> Rule:
    """Return Gauss–Legendre nodes from `lower` to `upper`, on panels cut at each row's `edges`."""
    edges = np.sort(np.clip(np.column_stack([lower, edges, upper]), lower[:, None], upper[:, None]))
    row, panel = np.nonzero(edges[:, 1:] > edges[:, :-1])
    left = edges[row, panel, None]
    radius = (edges[row, panel + 1, None] - left) / 2
    nodes, weights = _legendre(order)
    points = left + radius * (1 + nodes)
    return Rule(np.repeat(row, order), points.ravel(), (radius * weights).ravel())


def even_rule(lower: np.ndarray, upper: np.ndarray, step: np.ndarray) -> Rule:
    """Return nodes `step` apart, the best for a smooth integrand that dies out at both ends."""
    counts = np.ceil((upper - lower) / step).astype(int)
    row = np.repeat(np.arange(len(counts)), counts)
    place = np.arange(len(row)) - (np.cumsum(counts) - counts)[row]
    return Rule(row, lower[row] + (place + 0.5) * step[row], step[row])
