"""The OPD predictor of a frozen scipy distribution."""

from __future__ import annotations

import itertools
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import integrate, special

from .. import arguments
from .box_cox import log_power_mean

_TAILS = np.array([1e-12, 1e-8, 1e-4, 0.01, 0.1, 0.3])
_SLIVER = 1e-9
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
