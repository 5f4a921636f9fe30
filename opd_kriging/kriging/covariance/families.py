"""The covariance objects that users write. They hold parameters, and no mathematics."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import asdict
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, clone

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
    """What families and sums share. Being an estimator lets a search set `covariance__range`."""

    nugget: Any

    def __add__(self, other: Covariance) -> Nested:
        if not isinstance(other, Covariance):
            return NotImplemented
        parts = [clone(part).set_params(nugget=None) for part in (*_parts(self), *_parts(other))]
        return Nested(parts, _total([*_nuggets(self), *_nuggets(other)]))

    def __radd__(self, other: Any) -> Covariance:
        return self if other == 0 else NotImplemented  # So that `sum` works.

    def semivariance(self, distance: ArrayLike, azimuth: float | None = None) -> np.ndarray:
        """Return the semivariogram, nugget included.

        Parameters
        ----------
        distance : array-like
            Horizontal distances.
        azimuth : float, optional
            Their direction, in degrees clockwise from north. By default the major axis, which
            for a sum is that of its first part.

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


class Family(Covariance):
    """One structure with a nugget."""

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


class ShapedCovariance(Family):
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
class Spherical(Family):
    """The spherical covariance, 1 − 1.5·h + 0.5·h³ up to h = distance/range = 1.

    {parameters}

    Examples
    --------
    >>> Spherical(partial_sill=0.2, range=1000, nugget=0.05).semivariance([0, 500, 2000])
    array([0.    , 0.1875, 0.25  ])
    """


@_documented
class Exponential(Family):
    """The exponential covariance, exp(−h) for h = distance/range.

    {parameters}

    Examples
    --------
    >>> Exponential(partial_sill=1, range=100, nugget=0).semivariance([100, 300]).round(3)
    array([0.632, 0.95 ])
    """


@_documented
class Gaussian(Family):
    """The Gaussian covariance, exp(−h²) for h = distance/range.

    {parameters}

    Examples
    --------
    >>> Gaussian(partial_sill=1, range=100, nugget=0).semivariance([50, 200]).round(3)
    array([0.221, 0.982])
    """


@_documented
class Cubic(Family):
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


class Nested(Covariance):
    """A sum of covariances, for a quantity that varies on more than one scale.

    Write it with ``+``. Each part has its own family, range and anisotropy. In a search they are
    called part1, part2 and so on, as in ``covariance__part2__range``.

    Parameters
    ----------
    parts : list of covariance objects
        The terms of the sum.
    nugget : float, optional
        The sum's nugget is the total of this and any that the parts give, and it is estimated if
        none is given. ``+`` and a fitted model put the whole of it here.

    Examples
    --------
    >>> both = Spherical(0.1, 100, nugget=0.05) + Exponential(0.4, 1000)
    >>> both.semivariance([100, 1000]).round(3)
    array([0.188, 0.403])
    >>> both.set_params(part2__range=None).parts[1]
    Exponential(partial_sill=0.4)
    """

    def __init__(self, parts: Sequence[Covariance], nugget: float | None = None) -> None:
        self.parts = parts
        self.nugget = nugget

    @property
    def partial_sill(self) -> float | None:
        """The total of the parts' partial sills, or None if any is still to be estimated."""
        sills = [part.partial_sill for part in _parts(self)]
        return None if None in sills else sum(sills)

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """Return the parameters, and if `deep` those of the parts."""
        params = super().get_params(deep=False)
        if deep and isinstance(self.parts, list | tuple):
            for number, part in enumerate(self.parts, start=1):
                inner = part.get_params() if isinstance(part, Covariance) else {}
                params[f"part{number}"] = part
                params |= {f"part{number}__{name}": value for name, value in inner.items()}
        return params

    def set_params(self, **params: Any) -> Self:
        """Set parameters, such as ``nugget``, ``part1__range`` or a whole ``part2``."""
        self.parts = params.pop("parts", self.parts)
        self.parts = [
            params.pop(f"part{number}", part) for number, part in enumerate(self.parts, start=1)
        ]
        return super().set_params(**params)


FAMILIES: dict[str, type[Family]] = {
    family.__name__.lower(): family
    for family in (Spherical, Exponential, Gaussian, Matern, Cubic, Stable)
}


def family_name(covariance: Covariance) -> str:
    """Return the name by which `covariance=` takes this family."""
    return type(covariance).__name__.lower()


def as_process(covariance: Covariance) -> Process:
    """Return a user's covariance in the form that solvers and estimators read."""
    structures = []
    for part in _parts(covariance):
        values = part.get_params()
        del values["nugget"]
        structures.append(Structure(family_name(part), **values, turned=part.minor_ratio is None))
    return Process(tuple(structures), _total(_nuggets(covariance)))


def as_covariance(process: Process) -> Covariance:
    """Return the object that `as_process` would turn into `process`."""
    parts = []
    for structure in process.structures:
        values = asdict(structure)
        del values["family"], values["turned"]
        if structure.correlation.smoothness_bounds is None:
            del values["smoothness"]
        parts.append(FAMILIES[structure.family](nugget=0.0, **values))
    return (parts[0] if len(parts) == 1 else Nested(parts)).set_params(nugget=process.nugget)


def _parts(covariance: Any) -> list[Family]:
    if isinstance(covariance, Nested):
        return [inner for part in covariance.parts for inner in _parts(part)]
    return [covariance]


def _nuggets(covariance: Covariance) -> list[Any]:
    parts = covariance.parts if isinstance(covariance, Nested) else []
    return [covariance.nugget, *(nugget for part in parts for nugget in _nuggets(part))]


def _total(nuggets: list[Any]) -> Any:
    given = [nugget for nugget in nuggets if nugget is not None]
    return sum(given) if given else None
