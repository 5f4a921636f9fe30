"""The OPD predictor of a frozen scipy distribution, or of a moment generating function."""

from __future__ import annotations

import itertools
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import integrate, optimize, special

from .. import arguments

_TAILS = np.array([1e-12, 1e-8, 1e-4, 0.01, 0.1, 0.3])
_SLIVER = 1e-9
_OFFSETS = np.geomspace(1e-3, 600, 80)
_LAMBDA_RANGE = (-10.0, 3.0)
_ORDER = 10
_STEP = 0.1
_LOG_RATES = np.arange(-400, 500) * _STEP
_SLOPE_SPAN = 5
# Smaller differences are mostly rounding error.
_RELIABLE = 1e-11


def opd_from_distribution(distribution: Any, lam: ArrayLike) -> Any:
    """Return the OPD predictor, E(Y^(λ+1))^(1/(λ+1)), of a scipy distribution.

    `lognorm`, `gamma` and `invgamma` with ``loc=0`` have closed forms. Any other is integrated
    numerically, to about 1e-8.

    Parameters
    ----------
    distribution : frozen scipy.stats distribution
        Continuous, on positive values. Its parameters may be arrays.
    lam : float or array-like
        The power λ.

    Returns
    -------
    ndarray
        The predictors, in the shape that the parameters and `lam` broadcast to.

    Raises
    ------
    ValueError
        If the moment of order λ + 1 does not exist.

    Examples
    --------
    >>> from scipy import stats
    >>> opd_from_distribution(stats.gamma(4, scale=10), [-2, 0, 1]).round(2)
    array([30.  , 40.  , 44.72])
    """
    family = getattr(distribution, "dist", None)
    if family is None or not hasattr(family, "logpdf"):
        raise ValueError(
            "distribution must be a frozen continuous scipy.stats distribution, such as "
            f"stats.gamma(4, scale=10); got {type(distribution).__name__}."
        )
    lowest = np.min(distribution.support()[0])
    if not lowest >= 0:
        raise ValueError(
            f"This {family.name} distribution must have valid parameters and only positive values, "
            f"but its support starts at {lowest}. Truncate it, or choose a positive family."
        )
    names = [*(family.shapes or "").replace(",", " ").split(), "loc", "scale"]
    given = {"loc": 0, "scale": 1} | dict(zip(names, distribution.args, strict=False))
    given |= distribution.kwds
    power, *parameters = np.broadcast_arrays(
        arguments.finite(lam, "lam") + 1, *(np.asarray(given[name], float) for name in names)
    )
    if family.name in ("lognorm", "gamma", "invgamma") and not parameters[1].any():
        return parameters[2] * np.exp(_closed_form(family.name, parameters[0], power))
    result = np.empty(power.shape)
    for index in np.ndindex(power.shape):
        result[index] = _by_quadrature(
            family(*(array[index] for array in parameters)), float(power[index])
        )
    return result[()]


def missing_moment(law: str, power: float, side: str) -> ValueError:
    """Return the error for a moment that is infinite."""
    cause = "its upper tail is too heavy" if side == "upper" else "it has too much mass near 0"
    return ValueError(
        f"The moment of order lam + 1 = {power:g} of {law} does not exist: {cause}. "
        f"Choose a {'smaller' if side == 'upper' else 'larger'} lam."
    )


def _closed_form(name: str, shape: np.ndarray, power: np.ndarray) -> np.ndarray:
    """Return the log of the predictor at unit scale."""
    if name == "lognorm":
        return power * shape**2 / 2
    sign = 1 if name == "gamma" else -1
    order = sign * power
    if (infinite := shape + order <= 0).any():
        law = f"{name}({shape[infinite][0]:g})"
        raise missing_moment(law, power[infinite][0], "lower" if sign > 0 else "upper")
    small = np.abs(order) < 1e-3 * shape
    series = sum(
        special.polygamma(k, shape) * order**k / special.factorial(k + 1) for k in range(4)
    )
    direct = (special.gammaln(shape + order) - special.gammaln(shape)) / np.where(small, 1, order)
    return sign * np.where(small, series, direct)


def _by_quadrature(law: Any, power: float) -> float:
    """Integrate over u = log(Y/median), on panels that reach far into both tails."""
    median = law.median()

    def log_density(u: Any) -> Any:
        return law.logpdf(median * np.exp(u)) + np.log(median) + u

    with np.errstate(all="ignore"):
        ends = np.log(np.array(law.support()) / median)
        points, logs = _panel_edges(law, median, ends, log_density)
        heights = logs + power * points
        peak, remainder = heights.max(), 0.0
        # What lies beyond the panels: an exponential tail, or a sliver at a finite end.
        slivers = []
        for side, end, last, before in (("lower", ends[0], 0, 1), ("upper", ends[1], -1, -2)):
            if np.isfinite(end):
                tail = law.cdf if side == "lower" else law.sf
                slivers.append((points[last], tail(median * np.exp(points[last]))))
                continue
            decay = (heights[before] - heights[last]) / abs(points[last] - points[before])
            if decay <= 1e-9:
                raise missing_moment(f"this {law.dist.name} distribution", power, side)
            remainder += np.exp(heights[last] - peak) / decay
        matters = (heights > peak - 50) | (logs > logs.max() - 50)
        panels = list(itertools.compress(itertools.pairwise(points), matters[1:] | matters[:-1]))

        def expectation(weighted: Callable[[float, float], float]) -> float:
            """Integrate `weighted(u, log_mass)`."""
            options = {"epsabs": 1e-13, "epsrel": 1e-10, "full_output": True}
            inside = (
                integrate.quad(lambda u: weighted(u, log_density(u)), *panel, **options)[0]
                for panel in panels
            )
            return sum(inside) + sum(weighted(u, np.log(mass)) for u, mass in slivers)

        mass = expectation(lambda u, log_mass: np.exp(log_mass))
        if not abs(mass - 1) < 1e-6:
            raise ValueError(
                f"The density of this {law.dist.name} distribution integrates to {mass:.7g}, so "
                "quadrature cannot be trusted. Use opd_from_samples on its draws."
            )
        if abs(power) > 0.01:
            total = expectation(lambda u, log_mass: np.exp(log_mass + power * u - peak)) + remainder
            return median * np.exp((peak + np.log(total / mass)) / power)
        # Near λ = −1 the moment is 1 plus very little, so integrate that little directly.
        mean = expectation(lambda u, log_mass: u * special.exprel(power * u) * np.exp(log_mass))
    return median * np.exp(log_power_mean(mean, power))


def _panel_edges(
    law: Any, median: float, ends: np.ndarray, log_density: Callable[[Any], Any]
) -> tuple[np.ndarray, np.ndarray]:
    """Return the edges at which the density is usable, and its logarithm there."""
    marks = np.log(np.r_[law.ppf(_TAILS), law.isf(_TAILS)] / median)
    # The density may be infinite at a finite end, so the panels shrink towards it and stop short.
    steps = np.geomspace(_SLIVER, 1, 10)
    edges = np.r_[marks, 0, _OFFSETS, -_OFFSETS, ends[0] + steps, ends[1] - steps]
    edges = np.unique(edges[np.isfinite(edges)].clip(ends[0] + _SLIVER, ends[1] - _SLIVER))
    edges = edges[np.diff(edges, prepend=-np.inf) > _SLIVER / 2]
    logs = log_density(edges)
    # Densities in this band are denormal numbers, too coarse to give a slope.
    usable = np.isfinite(logs) & (np.abs(logs - edges - np.log(median) + 725) > 25)
    return edges[usable], logs[usable]


def log_power_mean(mean: np.ndarray | float, power: np.ndarray | float) -> np.ndarray:
    """Return log E(Yᵖ)/p, given the `mean` of (Yᵖ − 1)/p."""
    return np.where(power == 0, mean, np.log1p(power * mean) / np.where(power == 0, 1, power))


# A moment generating function gives the predictor by fractional differences.
# For D(s) = E(1 − exp(−sY))ᵏ, which is a sum of values of the MGF at 0, −s, …, −ks, the integral of
# D(s)·s^(−p−1) is proportional to E(Yᵖ). Subtracting the same for Y = 1 makes it converge for every
# p < k, including 0.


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
