"""Averages of Y over areas under a warp.

`microscale` is the variance of white noise ξ in W. Any area averages ξ out, so a point stands for
E(Y) over ξ: the noise raises the mean of a block, and adds nothing to its variance.
"""

import numpy as np
from scipy import ndimage

from ....warp import Warp
from ...numerics.batches import in_batches
from .loss_tables import EvenSpline
from .pieces import Pieces, log_predictor

_TERMS = 64
_TOLERANCE = 1e-7
_MATRIX_BATCH = 2**15
_VALUE_BATCH = 2**14
_KNOTS_PER_DEVIATION = 16
_LOG_DEVIATION_STEP = 0.04
# A spline is poor near its ends, so the table goes this many knots beyond what is read.
_SPARE_KNOTS = 10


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


def mean_over_microscale(
    warp: Warp, warped: np.ndarray, microscale: np.ndarray | float = 0.0
) -> np.ndarray:
    """Return E(exp(h⁻¹(w + ξ))) for each w in `warped`, to about 1e-7.

    `microscale` is one number, or one for each point along the first axis of `warped`.
    """
    if warp.is_identity:
        return np.exp(warped.T + np.asarray(microscale) / 2).T
    deviation = np.broadcast_to(np.sqrt(microscale), warped.shape[:1])
    if not warped.size or not deviation.any():
        return np.exp(warp.inverse(warped))
    values, noisy = warped.reshape(len(warped), -1), deviation > 0
    if noisy.all():
        logs = _log_means(warp, values, deviation)
    else:
        logs = warp.inverse(values)
        logs[noisy] = _log_means(warp, values[noisy], deviation[noisy])
    return np.exp(logs, out=logs).reshape(warped.shape)


def _log_means(warp: Warp, values: np.ndarray, deviation: np.ndarray) -> np.ndarray:
    """Read log E(Y) from a table over w and the log of the deviation, if that is less work."""
    step = min(deviation.min(), warp.slopes.min()) / _KNOTS_PER_DEVIATION
    first = values.min() - _SPARE_KNOTS * step
    width = np.ceil((values.max() - first) / step) + _SPARE_KNOTS
    level = np.log(deviation / deviation.min()) / _LOG_DEVIATION_STEP
    height = np.ceil(level.max()) + 2 * _SPARE_KNOTS if level.any() else 1
    size = max(_VALUE_BATCH // values.shape[1], 1)

    def exact(values: np.ndarray, deviation: np.ndarray) -> np.ndarray:
        flat = np.repeat(deviation, values.shape[1])
        return log_predictor(warp, values.ravel(), flat, 0.0).reshape(values.shape)

    if 2 * width * height > values.size:
        return in_batches(exact, size, values, deviation)
    knots = first + step * np.arange(width)
    if height == 1:
        spline = EvenSpline(knots, log_predictor(warp, knots, deviation[:1], 0.0))
        return in_batches(lambda part: spline(part)[0], size, values)
    levels = deviation.min() * np.exp((np.arange(height) - _SPARE_KNOTS) * _LOG_DEVIATION_STEP)
    table = ndimage.spline_filter(exact(np.tile(knots, (len(levels), 1)), levels))

    def read(values: np.ndarray, level: np.ndarray) -> np.ndarray:
        places = np.broadcast_arrays(level[:, None] + _SPARE_KNOTS, (values - first) / step)
        return ndimage.map_coordinates(table, places, prefilter=False)

    return in_batches(read, size, values, level)
