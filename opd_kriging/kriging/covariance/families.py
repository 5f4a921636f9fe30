"""The covariance objects that users write. They hold parameters, and no mathematics."""

from __future__ import annotations

from dataclasses import asdict
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator

from .correlations import CORRELATIONS
from .process import Process, Structure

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


class Covariance(BaseEstimator):
    """What the families share. Being an estimator lets a search set `covariance__range`."""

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
        process = as_process(self)
        if unknown := dict.fromkeys(parameter.name for parameter in process.free()):
            raise ValueError(
                f"{', '.join(unknown)} of {self!r} still has to be estimated. Give numbers, or "
                "use the covariance_ of a fitted model."
            )
        direction = process.structures[0].azimuth if azimuth is None else azimuth
        return process.semivariance(np.asarray(distance, dtype=float), direction)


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


@_documented
class Spherical(Covariance):
    """The spherical covariance, 1 − 1.5·h + 0.5·h³ up to h = distance/range = 1.

    {parameters}

    Examples
    --------
    >>> Spherical(partial_sill=0.2, range=1000, nugget=0.05).semivariance([0, 500, 2000])
    array([0.    , 0.1875, 0.25  ])
    """


@_documented
class Exponential(Covariance):
    """The exponential covariance, exp(−h) for h = distance/range.

    {parameters}

    Examples
    --------
    >>> Exponential(partial_sill=1, range=100, nugget=0).semivariance([100, 300]).round(3)
    array([0.632, 0.95 ])
    """


@_documented
class Gaussian(Covariance):
    """The Gaussian covariance, exp(−h²) for h = distance/range.

    {parameters}

    Examples
    --------
    >>> Gaussian(partial_sill=1, range=100, nugget=0).semivariance([50, 200]).round(3)
    array([0.221, 0.982])
    """


@_documented
class Cubic(Covariance):
    """The cubic covariance, 1 − 7h² + 8.75h³ − 3.5h⁵ + 0.75h⁷ up to h = distance/range = 1.

    {parameters}

    Examples
    --------
    >>> Cubic(partial_sill=1, range=100, nugget=0).semivariance([50, 200]).round(3)
    array([0.76, 1.  ])
    """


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


FAMILIES: dict[str, type[Covariance]] = {
    family.__name__.lower(): family
    for family in (Spherical, Exponential, Gaussian, Matern, Cubic, Stable)
}


def family_name(covariance: Covariance) -> str:
    """Return the name by which `covariance=` takes this family."""
    return type(covariance).__name__.lower()


def as_process(covariance: Covariance) -> Process:
    """Return a user's covariance in the form that solvers and estimators read."""
    values = covariance.get_params()
    nugget = values.pop("nugget")
    return Process((Structure(family_name(covariance), **values),), nugget)


def as_covariance(process: Process) -> Covariance:
    """Return the object that `as_process` would turn into `process`."""
    (structure,) = process.structures
    values = asdict(structure)
    if CORRELATIONS[values.pop("family")].smoothness_bounds is None:
        del values["smoothness"]
    return FAMILIES[structure.family](nugget=process.nugget, **values)
