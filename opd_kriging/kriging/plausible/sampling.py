"""Points that cover a distribution more evenly than random ones do."""

import functools

import numpy as np
from scipy.special import ndtri


@functools.lru_cache(maxsize=16)
def even_normals(count: int, dimensions: int) -> np.ndarray:
    """Return standard normal points in opposite pairs, the same every time."""
    # The steps of this Kronecker sequence are powers of the root of x^(d+1) = x + 1.
    root = 2.0
    for _ in range(60):
        root = (1 + root) ** (1 / (dimensions + 1))
    steps = root ** -np.arange(1.0, dimensions + 1)
    half = ndtri((0.5 + np.outer(np.arange(1, count // 2 + 1), steps)) % 1)
    points = np.vstack([half, -half])
    points.flags.writeable = False
    return points


def systematic_choice(weights: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """Choose `count` positions in random order, each within 1 of its expected number of times."""
    shares = (rng.permutation(count) + rng.random()) / count
    return np.searchsorted(np.cumsum(weights)[:-1], shares)
