"""The delta-method approximation to the OPD predictor."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from ...alerts import WarningKind, warn
from .. import arguments


def opd_from_moments(mean: ArrayLike, variance: ArrayLike, lam: ArrayLike) -> np.ndarray:
    """Approximate the OPD predictor from a predictive mean and variance.

    This is the paper's second-order delta method, mean·(1 + λ·CV²/2 − λ³·CV⁴/8). It is good while
    ``abs(lam) * CV`` is small. It warns where the formula falls as λ rises, which the predictor
    never does, and refuses a result that is not positive.

    Parameters
    ----------
    mean, variance : array-like
        The moments of Y given the data.
    lam : float or array-like
        The power λ.

    Returns
    -------
    ndarray
        The predictions, in the shape that the arguments broadcast to.

    Examples
    --------
    >>> float(opd_from_moments(100, 400, lam=1).round(2))
    101.98
    """
    mean, lam = arguments.positive(mean, "mean"), arguments.finite(lam, "lam")
    squared_variation = arguments.non_negative(variance, "variance") / mean**2
    factor = 1 + lam * squared_variation / 2 - lam**3 * squared_variation**2 / 8
    strain = np.abs(lam) * np.sqrt(squared_variation)
    if (beyond := (strain > np.sqrt(4 / 3)) | (factor <= 0)).any():
        message = (
            f"The delta method breaks down for {beyond.sum()} of {beyond.size} values, where "
            f"|lam| times the coefficient of variation reaches {strain.max():.3g}. Use simulation "
            "or a λ nearer 0."
        )
        if (factor <= 0).any():
            raise ValueError(message)
        warn(message, WarningKind.NUMERICS)
    return mean * factor


def moments_of_average(
    log_mean: np.ndarray, log_covariance: np.ndarray, weights: np.ndarray
) -> tuple[float, float]:
    """Return the mean and variance of a weighted sum of jointly log-Gaussian values."""
    terms = weights * np.exp(log_mean + np.diag(log_covariance) / 2)
    return float(terms.sum()), max(float(terms @ np.expm1(log_covariance) @ terms), 0.0)
