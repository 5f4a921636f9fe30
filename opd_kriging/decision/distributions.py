"""The OPD predictor of a frozen scipy distribution."""

import itertools
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import integrate, special

from . import arguments

_TAILS = np.array([1e-12, 1e-8, 1e-4, 0.01, 0.1, 0.3])
_OFFSETS = np.geomspace(1e-3, 600, 80)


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
        marks = np.log(np.r_[law.ppf(_TAILS), law.isf(_TAILS)] / median)
        edges = np.clip(np.r_[marks, 0, _OFFSETS, -_OFFSETS, ends], *ends)
        edges = np.unique(edges[np.isfinite(edges)].round(9).clip(*ends))
        logs = log_density(edges)
        # Densities in this band are denormal numbers, too coarse to give a slope.
        coarse = np.abs(logs - edges - np.log(median) + 725) < 25
        usable = np.isfinite(logs) & ~coarse
        points, heights = edges[usable], (logs + power * edges)[usable]
        peak, remainder = heights.max(), 0.0
        for side, end, last, before in (("lower", ends[0], 0, 1), ("upper", ends[1], -1, -2)):
            if np.isinf(end):
                decay = (heights[before] - heights[last]) / abs(points[last] - points[before])
                if decay <= 1e-9:
                    raise missing_moment(f"this {law.dist.name} distribution", power, side)
                remainder += np.exp(heights[last] - peak) / decay
        edges = edges[(edges >= points[0]) | np.isfinite(ends[0])]
        edges = edges[(edges <= points[-1]) | np.isfinite(ends[1])]
        matters = np.interp(edges, points, heights) > peak - 50

        def integral(integrand: Any) -> float:
            panels = itertools.compress(itertools.pairwise(edges), matters[1:] | matters[:-1])
            options = {"epsabs": 1e-13, "epsrel": 1e-10, "full_output": True}
            return sum(integrate.quad(integrand, *panel, **options)[0] for panel in panels)

        if abs(power) > 0.01:
            total = integral(
                lambda u: np.nan_to_num(np.exp(log_density(u) + power * u - peak), posinf=0)
            )
            return median * np.exp((peak + np.log(total + remainder)) / power)
        # Near λ = −1 the moment is 1 plus very little, so integrate that little directly.
        mean = integral(
            lambda u: (
                u * special.exprel(power * u) * np.nan_to_num(np.exp(log_density(u)), posinf=0)
            )
        )
    return median * np.exp(np.log1p(power * mean) / power if power else mean)
