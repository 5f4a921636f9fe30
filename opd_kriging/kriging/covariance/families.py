"""The covariance families. Each is one correlation function of distance over range."""

from __future__ import annotations

import functools
from abc import ABC, abstractmethod
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import special
from sklearn.base import BaseEstimator

from .tabulation import look_up, tabulate

_PARAMETERS = """Parameters
    ----------
    partial_sill : float, optional
        σ²η, the variance of the spatially correlated part of log y. For every parameter,
        None is estimated and a number is held.
    range : float, optional
        The range along the major axis, as R gstat defines it, in the coordinates' units
        (kilometres for longitude and latitude).
    nugget : float, optional
        c₀ = σ²ξ + σ²ε: microscale variance plus measurement error.
    azimuth : float or None, default=0
        The major axis, in degrees clockwise from north.
    minor_ratio, vertical_ratio : float or None, default=1
        The range across the major axis (at most 1), and along a third coordinate, over `range`."""


def _documented(family: Any) -> Any:
    if family.__doc__:
        family.__doc__ = family.__doc__.replace("{parameters}", _PARAMETERS)
    return family


class Covariance(BaseEstimator, ABC):
    """What the families share. Being an estimator lets a search set `covariance__range`."""

    _smoothness_bounds: ClassVar[tuple[float, float]]
    # The distance, in ranges, at which the correlation has about died out.
    _reach: ClassVar[float] = 1.0

    def __init__(
        self,
        partial_sill: float | None = None,
        range: float | None = None,
        nugget: float | None = None,
        *,
        azimuth: float | None = 0.0,
        minor_ratio: float | None = 1.0,
        vertical_ratio: float | None = 1.0,
    ) -> None:
        self.partial_sill: Any = partial_sill
        self.range: Any = range
        self.nugget: Any = nugget
        self.azimuth: Any = azimuth
        self.minor_ratio: Any = minor_ratio
        self.vertical_ratio: Any = vertical_ratio

    def semivariance(self, distance: ArrayLike, azimuth: float | None = None) -> np.ndarray:
        """Return the semivariogram, nugget included.

        Parameters
        ----------
        distance : array-like
            Horizontal distances.
        azimuth : float, optional
            Their direction, in degrees clockwise from north. By default the major axis.

        Returns
        -------
        ndarray
            The semivariances of log y, which are 0 at distance 0.
        """
        if unknown := self._free():
            raise ValueError(
                f"{', '.join(unknown)} of {self!r} still has to be estimated. Give numbers, or "
                "use the covariance_ of a fitted model."
            )
        turn = np.radians(0 if azimuth is None else azimuth - self.azimuth)
        stretch = np.hypot(np.cos(turn), np.sin(turn) / self.minor_ratio)
        scaled = np.abs(np.asarray(distance, dtype=float)) * stretch / self.range
        correlation = self._correlation(np.atleast_1d(scaled)).reshape(np.shape(scaled))
        return np.where(scaled == 0, 0.0, self.nugget + self.partial_sill * (1 - correlation))

    @abstractmethod
    def _correlation(self, scaled: np.ndarray) -> np.ndarray:
        """Return the correlation at distances divided by the range."""

    @abstractmethod
    def _slope(self, scaled: np.ndarray) -> np.ndarray:
        """Return the derivative of the correlation with respect to log distance."""

    def _shape_slope(self, scaled: np.ndarray) -> np.ndarray:
        """Return the derivative of the correlation with respect to log smoothness."""
        return np.zeros_like(scaled)

    def _bulk(self, function: str, scaled: np.ndarray) -> np.ndarray:
        """Evaluate one of the three functions above on a large array."""
        return getattr(self, function)(scaled)

    def _table(self, function: str) -> np.ndarray:
        return _table(type(self), getattr(self, "smoothness", None), function)

    def _free(self) -> list[str]:
        return [name for name, value in vars(self).items() if value is None]

    def _has_free_anisotropy(self) -> bool:
        return None in (self.azimuth, self.minor_ratio, self.vertical_ratio)

    def _with(self, **changes: Any) -> Self:
        return type(self)(**vars(self) | changes)

    def _axes(self, dimensions: int) -> np.ndarray:
        """Return the matrix that takes a separation to ranges along the model's own axes."""
        # Isotropic models are not rotated, so that the azimuth cannot matter even by rounding.
        turn = np.radians(self.azimuth)
        east, north = (1.0, 0.0) if self.minor_ratio == 1 else (np.sin(turn), np.cos(turn))
        minor = [north / self.minor_ratio, -east / self.minor_ratio, 0]
        axes = np.array([[east, north, 0], minor, [0, 0, 1 / self.vertical_ratio]])
        return axes[:dimensions, :dimensions] / self.range


class ShapedCovariance(Covariance):
    """A family with a shape parameter."""

    def __init__(
        self,
        partial_sill: float | None = None,
        range: float | None = None,
        nugget: float | None = None,
        *,
        azimuth: float | None = 0.0,
        minor_ratio: float | None = 1.0,
        vertical_ratio: float | None = 1.0,
        smoothness: float | None = None,
    ) -> None:
        ratios = {"minor_ratio": minor_ratio, "vertical_ratio": vertical_ratio}
        super().__init__(partial_sill, range, nugget, azimuth=azimuth, **ratios)
        self.smoothness: Any = smoothness


@functools.lru_cache(maxsize=12)
def _table(family: type, smoothness: float | None, function: str) -> np.ndarray:
    model = family() if smoothness is None else family(smoothness=smoothness)
    return tabulate(getattr(model, function), at_zero=float(function == "_correlation"))


def _decay(exponent: np.ndarray) -> np.ndarray:
    """Return exp(−exponent), kept clear of the denormal numbers that slow linear algebra."""
    negated = np.maximum(-exponent, -150.0)
    return np.exp(negated, out=negated)


@_documented
class Spherical(Covariance):
    """The spherical covariance, 1 − 1.5·h + 0.5·h³ up to h = distance/range = 1.

    {parameters}

    Examples
    --------
    >>> Spherical(partial_sill=0.2, range=1000, nugget=0.05).semivariance([0, 500, 2000])
    array([0.    , 0.1875, 0.25  ])
    """

    def _correlation(self, scaled: np.ndarray) -> np.ndarray:
        inside = np.minimum(scaled, 1)
        result = inside * inside
        result -= 3
        result *= inside
        result *= 0.5
        result += 1
        return result

    def _slope(self, scaled: np.ndarray) -> np.ndarray:
        inside = np.minimum(scaled, 1)
        return 1.5 * inside * (inside * inside - 1)


@_documented
class Exponential(Covariance):
    """The exponential covariance, exp(−h) for h = distance/range.

    {parameters}

    Examples
    --------
    >>> Exponential(partial_sill=1, range=100, nugget=0).semivariance([100, 300]).round(3)
    array([0.632, 0.95 ])
    """

    _reach = 3.0

    def _correlation(self, scaled: np.ndarray) -> np.ndarray:
        return _decay(scaled)

    def _slope(self, scaled: np.ndarray) -> np.ndarray:
        return -scaled * _decay(scaled)


@_documented
class Gaussian(Covariance):
    """The Gaussian covariance, exp(−h²) for h = distance/range.

    {parameters}

    Examples
    --------
    >>> Gaussian(partial_sill=1, range=100, nugget=0).semivariance([50, 200]).round(3)
    array([0.221, 0.982])
    """

    _reach = 1.7

    def _correlation(self, scaled: np.ndarray) -> np.ndarray:
        return _decay(scaled * scaled)

    def _slope(self, scaled: np.ndarray) -> np.ndarray:
        return -2 * scaled * scaled * _decay(scaled * scaled)


@_documented
class Cubic(Covariance):
    """The cubic covariance, 1 − 7h² + 8.75h³ − 3.5h⁵ + 0.75h⁷ up to h = distance/range = 1.

    {parameters}

    Examples
    --------
    >>> Cubic(partial_sill=1, range=100, nugget=0).semivariance([50, 200]).round(3)
    array([0.76, 1.  ])
    """

    def _correlation(self, scaled: np.ndarray) -> np.ndarray:
        inside = np.minimum(scaled, 1)
        squared = inside * inside
        return 1 + squared * (-7 + inside * (8.75 + squared * (-3.5 + 0.75 * squared)))

    def _slope(self, scaled: np.ndarray) -> np.ndarray:
        inside = np.minimum(scaled, 1)
        squared = inside * inside
        return squared * (-14 + inside * (26.25 + squared * (-17.5 + 5.25 * squared)))


@_documented
class Stable(ShapedCovariance):
    """The stable (powered exponential) covariance, exp(−h^smoothness) for h = distance/range.

    {parameters}
    smoothness : float, optional
        The exponent, above 0 and at most 2. Estimates stay within 0.2 to 2.

    Examples
    --------
    >>> Stable(1, 100, 0, smoothness=1.5).semivariance([50, 200]).round(3)
    array([0.298, 0.941])
    """

    _smoothness_bounds = (0.2, 2.0)
    _reach = 3.0

    def _correlation(self, scaled: np.ndarray) -> np.ndarray:
        return _decay(scaled**self.smoothness)

    def _slope(self, scaled: np.ndarray) -> np.ndarray:
        powered = scaled**self.smoothness
        return -self.smoothness * powered * _decay(powered)

    def _shape_slope(self, scaled: np.ndarray) -> np.ndarray:
        return special.xlogy(self._slope(scaled), scaled)


@_documented
class Matern(ShapedCovariance):
    """The Matérn covariance, 2^(1−ν)/Γ(ν) · h^ν · K_ν(h) for h = distance/range.

    {parameters}
    smoothness : float, optional
        ν, above 0 and at most 20; 0.5 gives the exponential. Estimates stay within 0.1 to 5.

    Examples
    --------
    >>> Matern(1, 100, 0, smoothness=1.5).semivariance([50, 200]).round(3)
    array([0.09 , 0.594])
    """

    _smoothness_bounds = (0.1, 5.0)
    _reach = 3.0

    def _correlation(self, scaled: np.ndarray) -> np.ndarray:
        return self._bessel_term(scaled, self.smoothness, self.smoothness, at_zero=1.0)

    def _slope(self, scaled: np.ndarray) -> np.ndarray:
        return -self._bessel_term(scaled, self.smoothness + 1, self.smoothness - 1, at_zero=0.0)

    def _shape_slope(self, scaled: np.ndarray) -> np.ndarray:
        # A Bessel function's derivative in its order has no closed form.
        step = 1e-4
        above, below = (
            self._with(smoothness=self.smoothness * np.exp(change))._correlation(scaled)
            for change in (step, -step)
        )
        return (above - below) / (2 * step)

    def _bulk(self, function: str, scaled: np.ndarray) -> np.ndarray:
        return look_up(self._table(function), scaled)

    def _bessel_term(
        self, scaled: np.ndarray, power: float, order: float, at_zero: float
    ) -> np.ndarray:
        result = np.where(scaled < 1, at_zero, 0.0)
        # Outside these distances the term equals its limit in double precision.
        live = (scaled > 1e-9 ** (1 / min(self.smoothness, 1))) & (scaled < 150)
        constant = 2 ** (1 - self.smoothness) / special.gamma(self.smoothness)
        result[live] = constant * scaled[live] ** power * special.kv(order, scaled[live])
        return result


FAMILIES: dict[str, type[Covariance]] = {
    family.__name__.lower(): family
    for family in (Spherical, Exponential, Gaussian, Matern, Cubic, Stable)
}


def family_name(covariance: Covariance) -> str:
    """Return the name by which `covariance=` takes this family."""
    return type(covariance).__name__.lower()
