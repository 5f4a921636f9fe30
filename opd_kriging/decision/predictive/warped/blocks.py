"""Averages of Y over areas under a warp.

`microscale` is the variance of white noise ξ in W. Any area averages ξ out, so a point stands for
E(Y) over ξ: the noise raises the mean of a block, and adds nothing to its variance.
"""

import numpy as np

from ....warp import Warp
from .pieces import Pieces

_TERMS = 64
_TOLERANCE = 1e-7
_MATRIX_BATCH = 2**15


def moments_of_warped_average(
    warp: Warp,
    mean: np.ndarray,
    covariance: np.ndarray,
    weights: np.ndarray,
    microscale: np.ndarray | float = 0.0,
) -> tuple[float, float]:
    """Return the mean and variance of a weighted sum of Y = exp(h⁻¹(W + ξ)), averaged over ξ.

    W is normal with `mean` and `covariance`, which leave ξ out. The mean is exact. The variance is
    Mehler's series in the correlations, which is slowest, with an error up to 1e-3, where points
    all but coincide.
    """
    smooth = np.maximum(np.diag(covariance), 0)
    deviation = np.sqrt(smooth + microscale)
    pieces = Pieces(warp, mean, deviation)
    log_mean = pieces.log_power_mean(1.0)
    terms = weights * np.exp(pieces.log_median + log_mean)
    coefficients = terms * _hermite_coefficients(pieces)
    # What each point's own variance has beyond each term, which bounds the rest of the series.
    own = terms**2 * pieces.squared_variation(log_mean)
    beyond = np.maximum(own - np.cumsum(coefficients**2, axis=0), 0)
    inverse = np.divide(1, deviation, out=np.zeros_like(deviation), where=deviation > 0)
    share = smooth * inverse**2
    orders = np.arange(1, len(coefficients) + 1)[:, None]
    bounds = np.sqrt(beyond * share ** (orders + 1)).sum(axis=1) ** 2
    leading = coefficients[0] * inverse
    count = min(
        int((bounds > _TOLERANCE * (leading @ covariance @ leading)).sum()) + 1, len(bounds)
    )

    variance = float(beyond[count - 1] @ share ** (count + 1))
    size = max(_MATRIX_BATCH // len(mean), 1)
    for start in range(0, len(mean), size):
        rows = slice(start, start + size)
        # The matrix is symmetric, so what lies right of the diagonal block counts twice.
        correlation = covariance[rows, start:] * inverse[rows, None] * inverse[start:]
        # Powers of tiny numbers underflow, which is slow.
        factor = np.clip(correlation, -1, 1) * (np.abs(correlation) > 1e-4)
        power = correlation * np.where(np.arange(len(mean) - start) < size, 1, 2)
        for order in coefficients[:count]:
            variance += order[rows] @ (power @ order[start:])
            power *= factor
    return float(terms.sum()), max(float(variance), 0.0) if smooth.any() else 0.0


def _hermite_coefficients(pieces: Pieces) -> np.ndarray:
    """Return E(Y·Heₙ(Z))/(E(Y)·√n!) for n = 1, 2, …, integrating by parts on each piece."""
    tilted = pieces.tilted(1.0)
    integrals = tilted.shares()
    # Y is continuous, so the upper end of each piece is the lower end of the next.
    edges = pieces.edges[:-1]
    height = tilted.peak * tilted.heights()[0] / (tilted.total * np.sqrt(2 * np.pi))
    previous, coefficients = np.zeros_like(height), []
    for order in range(1, _TERMS + int(min(pieces.scale.max() ** 2, _TERMS)) + 1):
        integrals = (pieces.scale * integrals - np.diff(height, axis=0, append=0)) / np.sqrt(order)
        coefficients.append(integrals.sum(axis=0))
        previous, height = height, (edges * height - np.sqrt(order - 1) * previous) / np.sqrt(order)
    return np.array(coefficients)
