"""The upper limits of a mean that regulators know, from the samples' values alone.

They are the Student, approximate gamma and Chebyshev limits of the US EPA's ProUCL. The tests
compare them with R's EnvStats.
"""

from typing import Any

import numpy as np
import pandas as pd
from scipy import optimize, special

from ...alerts import WarningKind, warn
from ...decision import arguments
from ...inputs.censoring import read_measurements
from ...inputs.flags import ABOVE, MEASURED
from ...inputs.tables import row_index

LIMITS = ("student", "gamma", "chebyshev")
# With three samples, the bias correction leaves nothing of the shape that they showed.
_FEWEST_FOR_GAMMA = 4


def sample_limits(y: Any, *, confidence_level: float = 0.95) -> pd.Series:
    """Return the conventional upper confidence limits of the mean of some samples.

    These are what a reviewer who uses ProUCL expects to see. They take the samples as independent
    draws and know nothing of where those lie, so give one value for each site.

    Parameters
    ----------
    y : array-like of shape (n,)
        Positive measurements. With non-detects, written as "<0.5" or marked by `censored`, the
        mean, its standard error and the gamma's shape are Kaplan–Meier estimates.
    confidence_level : float, default=0.95
        The level of the one-sided limits.

    Returns
    -------
    Series
        mean, standard_error, and the limits student, gamma and chebyshev. The limits need two
        samples, or with non-detects two different measured values, and gamma needs four samples.
        Otherwise they are NaN. All are NaN, with a warning, if a result is such as ">100".

    Examples
    --------
    >>> sample_limits([12, 30, "<5", 7, 85, 19]).round(1).to_dict()
    {'mean': 26.7, 'standard_error': 12.4, 'student': 51.7, 'gamma': 85.5, 'chebyshev': 80.9}
    """
    level = arguments.fraction(confidence_level, "confidence_level")
    values, codes = read_measurements(y, row_index(y))
    if (rows := np.flatnonzero(codes == ABOVE)).size:
        warn(
            f"{rows.size} of the results are only known to be above a value, such as "
            f"'>{values[rows[0]]:g}'. Nothing bounds their mean, so the limits are NaN. Have those "
            "samples diluted and analysed again.",
            WarningKind.OVER_RANGE,
            rows=rows,
        )
    limits = limits_of_mean(values, codes, arguments.single(level, "confidence_level"))
    return pd.Series(limits, name=getattr(y, "name", None))


def limits_of_mean(values: np.ndarray, codes: np.ndarray, level: float) -> dict[str, float]:
    """Return what `sample_limits` does, from checked values and their censoring codes."""
    found = dict.fromkeys(("mean", "standard_error", *LIMITS), np.nan)
    measured, count = values[codes == MEASURED], len(values)
    if not measured.size or (codes == ABOVE).any():
        return found
    mean, variance, error = _kaplan_meier(values, measured)
    found["mean"] = mean
    if (len(np.unique(measured)) if codes.any() else count) < 2:
        return found
    found["standard_error"] = error
    found["student"] = mean + special.stdtrit(count - 1, level) * error
    found["chebyshev"] = mean + np.sqrt(level / (1 - level)) * error
    if count >= _FEWEST_FOR_GAMMA:
        found["gamma"] = mean
        if variance > 0:
            shape = mean**2 / variance if codes.any() else _gamma_shape(values)
            freedom = 2 * count * ((count - 3) / count * shape + 2 / (3 * count))
            found["gamma"] *= freedom / special.chdtri(freedom, level)
    return found


def _kaplan_meier(values: np.ndarray, measured: np.ndarray) -> tuple[float, float, float]:
    """Return the mean, the variance and the mean's standard error, after Kaplan and Meier (1958).

    The mass below the lowest measured value stays at that value. Without non-detects, the mean and
    its error are the usual ones.
    """
    steps, ties = np.unique(measured, return_counts=True)
    # A non-detect is below a measured value that equals its limit.
    at_most = np.searchsorted(np.sort(values), steps, side="right")[1:]
    below = np.cumprod((1 - ties[1:] / at_most)[::-1])[::-1]
    masses = np.diff(np.r_[0, below, 1])
    mean = float(masses @ steps)
    # Greenwood's formula, with the correction that gives s²/n when nothing is censored.
    terms = np.cumsum(below * np.diff(steps)) ** 2 * ties[1:] / (at_most * (at_most - ties[1:]))
    error = np.sqrt(terms.sum() * len(measured) / max(len(measured) - 1, 1))
    return mean, float(masses @ (steps - mean) ** 2), float(error)


def _gamma_shape(values: np.ndarray) -> float:
    """Return the maximum-likelihood shape k, at which log k − ψ(k) is between 1/2k and 1/k."""
    ratios = values / values.mean()
    gap = max(float(np.mean(ratios - 1 - np.log(ratios))), 1e-100)
    if gap < 1e-8:
        return 0.5 / gap
    return optimize.brentq(lambda k: np.log(k) - special.digamma(k) - gap, 0.4 / gap, 1 / gap)
