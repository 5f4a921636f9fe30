"""The OPD predictor from a moment generating function, by fractional differences.

For D(s) = E(1 − exp(−sY))ᵏ, which is a sum of values of the MGF at 0, −s, …, −ks, the integral of
D(s)·s^(−p−1) is proportional to E(Yᵖ). Subtracting the same for Y = 1 makes it converge for every
p < k, including 0.
"""

from collections.abc import Callable

import numpy as np
from scipy import optimize, special

from .. import arguments
from .box_cox import log_power_mean
from .distributions import missing_moment

_LAMBDA_RANGE = (-10.0, 3.0)
_ORDER = 10
_STEP = 0.1
_LOG_RATES = np.arange(-400, 500) * _STEP
_SLOPE_SPAN = 5
# Smaller differences are mostly rounding error.
_RELIABLE = 1e-11


def opd_from_mgf(mgf: Callable[[float], float], lam: float) -> float:
    """Return the OPD predictor of a positive variable from its moment generating function.

    Parameters
    ----------
    mgf : callable
        t ↦ E(exp(tY)), accurate to double precision. It is called only with single numbers t < 0.
    lam : float
        The power λ, from −10 to 3. Beyond 3 the differences lose too many digits.

    Returns
    -------
    float
        The predictor, to about 1e-5, or less closely when the moment only just exists.

    Raises
    ------
    ValueError
        If the moment of order λ + 1 does not exist.

    Examples
    --------
    A gamma distribution with shape 4 and scale 10:

    >>> round(opd_from_mgf(lambda t: (1 - 10 * t) ** -4, lam=1), 2)
    44.72
    """
    lam = arguments.single(arguments.finite(lam, "lam"), "lam")
    if not _LAMBDA_RANGE[0] <= lam <= _LAMBDA_RANGE[1]:
        raise ValueError(
            f"opd_from_mgf takes lam from {_LAMBDA_RANGE[0]:g} to {_LAMBDA_RANGE[1]:g}; "
            f"got {lam:g}. Use opd_from_distribution or opd_from_samples."
        )
    power, scale, rates = lam + 1, _scale(mgf), np.exp(_LOG_RATES)
    multiples = np.arange(1, _ORDER + 1)
    signed = special.comb(_ORDER, multiples) * (-1.0) ** multiples
    with np.errstate(all="ignore"):
        table = np.array([[_value(mgf, -k * rate / scale) for k in multiples] for rate in rates])
    excess = table @ signed  # D − 1, which keeps its precision as it vanishes.
    weights, unit = np.exp(-power * _LOG_RATES), -np.expm1(-rates)

    first = int(np.flatnonzero(1 + excess < _RELIABLE).max(initial=-1)) + 1
    last = int(np.flatnonzero(np.abs(excess) > 1e-280).max())
    beyond = _continuation(((1 + excess) * weights)[first:], power, "upper")
    if power <= 0 or last == len(rates) - 1:
        beyond += _continuation((excess * weights)[last::-1], power, "lower")
    excess[last + 1 :] = 0
    gaps = np.where(
        np.arange(len(rates)) < first,
        -(unit**_ORDER),
        excess - np.exp(-np.outer(rates, multiples)) @ signed,
    )
    constant = (_ORDER * unit ** (_ORDER - 1) * np.exp(-rates) * rates) @ weights
    mean = (gaps @ weights + beyond) / constant
    return float(scale * np.exp(log_power_mean(mean, power)))


def _value(mgf: Callable[[float], float], point: float) -> float:
    """Evaluate the MGF, taking an overflow inside it far from 0 as the 0 that it stands for."""
    try:
        value = float(mgf(point))
    except OverflowError:
        return 0.0
    return 0.0 if np.isnan(value) else value


def _scale(mgf: Callable[[float], float]) -> float:
    """Return a typical size of Y: one over the rate at which the MGF has fallen to 1/e."""

    def gap(log_rate: float) -> float:
        return _value(mgf, -float(np.exp(log_rate))) - np.exp(-1)

    # From far out inwards, as formulas such as (exp(bt) − exp(at))/t cancel very near 0.
    with np.errstate(all="ignore"):
        start = next((rate for rate in range(70, -90, -1) if gap(rate) > 0), 70)
        if start == 70 or abs(_value(mgf, -1e-7 * np.exp(start)) - 1) > 0.05:
            raise ValueError(
                "mgf must be the moment generating function of a positive variable, which falls "
                f"from 1 at t = 0 towards 0 as t → −∞; it is {_value(mgf, -1e-7):g} at −1e-7 and "
                f"{_value(mgf, -1e30):g} at −1e30."
            )
        return float(np.exp(-optimize.brentq(gap, start, start + 1)))


def _continuation(terms: np.ndarray, power: float, side: str) -> float:
    """Sum the geometric series that would precede `terms`; it diverges if the moment does."""
    if terms[0] == 0:
        return 0.0
    ratio = (terms[0] / terms[_SLOPE_SPAN]) ** (1 / _SLOPE_SPAN)
    if not ratio < 1 - 0.01 * _STEP:
        raise missing_moment("this distribution", power, side)
    return terms[0] * ratio / (1 - ratio)
