"""The compiled loops of sequential simulation. Only a large simulation loads them."""

import numpy as np

from ..solvers.compilation import compiled

Array = np.ndarray


@compiled
def keep_earlier(found: Array, first: int, neighbors: Array) -> None:
    """Copy the candidates that come before each point, of those from `first`, padded with −1."""
    for row in range(len(found)):
        taken = 0
        for candidate in found[row]:
            if candidate < first + row and taken < neighbors.shape[1]:
                neighbors[row, taken] = candidate
                taken += 1
        for member in range(taken, neighbors.shape[1]):
            neighbors[row, member] = -1


@compiled
def sweep(values: Array, neighbors: Array, weights: Array, deviations: Array) -> None:
    """Turn the last rows of `values` from standard normals into fields, which are its columns.

    The number of neighbours is a multiple of four.
    """
    first, total = len(values) - len(neighbors), np.empty(values.shape[1], dtype=values.dtype)
    for row in range(len(neighbors)):
        own, near, shares = values[first + row], neighbors[row], weights[row]
        for field in range(len(total)):
            total[field] = deviations[row] * own[field]
        for member in range(0, len(near), 4):
            one, two = values[near[member]], values[near[member + 1]]
            three, four = values[near[member + 2]], values[near[member + 3]]
            a, b, c, d = shares[member], shares[member + 1], shares[member + 2], shares[member + 3]
            for field in range(len(total)):
                total[field] += a * one[field] + b * two[field] + c * three[field] + d * four[field]
        for field in range(len(total)):
            own[field] = total[field]
