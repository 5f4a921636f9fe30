"""Quadrature rules whose nodes differ from row to row."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

_legendre = functools.cache(np.polynomial.legendre.leggauss)
_MOST_HALVINGS = 5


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
    return _gauss(*_panels(edges, lower, upper), order)


def refined_integrals(
    integrands: Callable[[np.ndarray, np.ndarray], np.ndarray],
    edges: np.ndarray,
    lower: np.ndarray,
    upper: np.ndarray,
    order: int,
    roughness: float,
) -> np.ndarray:
    """Integrate `integrands(row, points)`, of shape (functions, nodes), as in `panel_rule`.

    A panel is halved while the first function's last two Legendre terms on it are more than
    `roughness` times that function's integral. The error is nearer the square of those terms.
    """
    row, left, radius = _panels(edges, lower, upper)
    nodes, weights = _legendre(order)
    last_terms = np.linalg.inv(np.polynomial.legendre.legvander(nodes, order - 1))[-2:].T
    totals = np.zeros((1, len(edges)))
    for halvings in range(_MOST_HALVINGS + 1):
        rule = _gauss(row, left, radius, order)
        values = integrands(rule.row, rule.points).reshape(-1, len(row), order)
        parts = radius * (values @ weights)
        whole = totals[0] + np.bincount(row, parts[0], len(edges))
        rough = radius * np.abs(values[0] @ last_terms).sum(axis=1) > roughness * whole[row]
        rough &= halvings < _MOST_HALVINGS
        totals = totals + [np.bincount(row, part * ~rough, len(edges)) for part in parts]
        if not rough.any():
            break
        left = np.r_[left[rough], left[rough] + radius[rough]]
        row, radius = np.tile(row[rough], 2), np.tile(radius[rough] / 2, 2)
    return totals


def even_rule(lower: np.ndarray, upper: np.ndarray, step: np.ndarray) -> Rule:
    """Return nodes `step` apart, the best for a smooth integrand that dies out at both ends."""
    counts = np.ceil((upper - lower) / step).astype(int)
    row = np.repeat(np.arange(len(counts)), counts)
    place = np.arange(len(row)) - (np.cumsum(counts) - counts)[row]
    return Rule(row, lower[row] + (place + 0.5) * step[row], step[row])


def _panels(
    edges: np.ndarray, lower: np.ndarray, upper: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the row, left end and half-width of each panel that is not empty."""
    edges = np.sort(np.clip(np.column_stack([lower, edges, upper]), lower[:, None], upper[:, None]))
    row, panel = np.nonzero(edges[:, 1:] > edges[:, :-1])
    return row, edges[row, panel], (edges[row, panel + 1] - edges[row, panel]) / 2


def _gauss(row: np.ndarray, left: np.ndarray, radius: np.ndarray, order: int) -> Rule:
    nodes, weights = _legendre(order)
    points = left[:, None] + np.outer(radius, 1 + nodes)
    return Rule(np.repeat(row, order), points.ravel(), np.outer(radius, weights).ravel())
