"""A covariance as solvers and estimators read it: a list of structures, plus a nugget.

In a template for estimation, the parameters that are to be found are None.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np

from .correlations import CORRELATIONS, Correlation

ANISOTROPY = ("azimuth", "minor_ratio", "vertical_ratio")


class Parameter(NamedTuple):
    """A parameter's name, and the number of its structure if it belongs to one."""

    name: str
    part: int | None = None


@dataclass(frozen=True)
class Structure:
    """One scale of variation, with its own family and axes.

    While `minor_ratio` is being estimated it is `turned`: its axes follow the azimuth even at a
    ratio of 1, because the derivative in that ratio depends on them.
    """

    family: str
    partial_sill: Any = None
    range: Any = None
    azimuth: Any = 0.0
    minor_ratio: Any = 1.0
    vertical_ratio: Any = 1.0
    smoothness: Any = 1.0
    turned: bool = False

    @property
    def correlation(self) -> Correlation:
        """The correlation, as a function of the distance that `axes` measures."""
        return CORRELATIONS[self.family](self.smoothness)

    def axes(self, dimensions: int) -> np.ndarray:
        """Return the matrix that takes a separation to ranges along the structure's own axes.

        A third coordinate comes last. With longitude and latitude, it follows three of space.
        """
        # Isotropic models are not rotated, so that the azimuth cannot matter even by rounding.
        turn, rotated = np.radians(self.azimuth), self.turned or self.minor_ratio != 1
        east, north = (np.sin(turn), np.cos(turn)) if rotated else (1.0, 0.0)
        axes = np.eye(max(dimensions, 3))
        axes[:2, :2] = [east, north], [north / self.minor_ratio, -east / self.minor_ratio]
        axes[-1, -1] = 1 / self.vertical_ratio
        return axes[:dimensions, :dimensions] / self.range


@dataclass(frozen=True)
class Process:
    """The sum of some structures and of white noise, whose variance is `nugget`.

    `error` is no part of the field. It is a measurement-error variance that all rows have on top of
    their own, and is other than 0 only while it is being estimated.
    """

    structures: tuple[Structure, ...]
    nugget: Any = None
    error: Any = 0.0

    @property
    def name(self) -> str:
        """The families, as in "spherical + exponential"."""
        return " + ".join(structure.family for structure in self.structures)

    @property
    def partial_sill(self) -> float:
        """The variance of the spatially correlated part."""
        return sum(structure.partial_sill for structure in self.structures)

    @property
    def sill(self) -> float:
        """The variance at a point."""
        return self.partial_sill + self.nugget

    @property
    def offset(self) -> float:
        """How far the mean of a survey's values lies below x'β, so that E(Y) = exp(x'β)."""
        return (self.sill + self.error) / 2

    def between(self, separations: np.ndarray) -> np.ndarray:
        """Return the covariance, less the nugget, at separations given along the last axis."""
        total = np.zeros(separations.shape[:-1])
        for structure in self.structures:
            scaled = separations @ structure.axes(separations.shape[-1]).T
            distances = np.sqrt(np.einsum("...i,...i", scaled, scaled))
            total += structure.partial_sill * structure.correlation.bulk("value", distances)
        return total

    def neighbor_axes(self, dimensions: int) -> np.ndarray:
        """Return axes along which distance follows the semivariance between close sites."""
        total = np.zeros((dimensions, dimensions))
        for structure in self.structures:
            _, steepness, directions = np.linalg.svd(structure.axes(dimensions))
            share = structure.partial_sill / (self.partial_sill or 1) + 1e-9
            total += share * (directions.T * steepness) @ directions
        return total

    def free(self) -> list[Parameter]:
        """Return the parameters that are None."""
        parts = range(len(self.structures))
        every = [
            *(Parameter(name, part) for name in ("partial_sill", "range") for part in parts),
            Parameter("nugget"),
            *(Parameter(name, part) for name in (*ANISOTROPY, "smoothness") for part in parts),
            Parameter("error"),
        ]
        return [parameter for parameter in every if self.value(parameter) is None]

    def has_free_anisotropy(self) -> bool:
        """Tell whether any direction or ratio of ranges is None."""
        return any(parameter.name in ANISOTROPY for parameter in self.free())

    def is_layered(self) -> bool:
        """Tell whether a third coordinate has, or is to get, a range of its own."""
        return any(structure.vertical_ratio != 1 for structure in self.structures)

    def needs_directions(self) -> bool:
        """Tell whether no one known distance serves all structures, as in an isotropic model."""
        shapes = {
            (part.minor_ratio != 1 and part.azimuth, part.minor_ratio, part.vertical_ratio)
            for part in self.structures
        }
        return self.has_free_anisotropy() or len(shapes) > 1

    def settled(self) -> Self:
        """Return the model that an estimate stands for, with no trace of the search."""
        structures = tuple(replace(structure, turned=False) for structure in self.structures)
        return replace(self, structures=structures, error=0.0)

    def value(self, parameter: Parameter) -> Any:
        """Return the value of a parameter."""
        owner = self if parameter.part is None else self.structures[parameter.part]
        return getattr(owner, parameter.name)

    def with_values(self, values: Mapping[Parameter, Any]) -> Self:
        """Return a copy in which some parameters have new values."""
        model, parts = _copied(self), tuple(map(_copied, self.structures))
        vars(model)["structures"] = parts
        for (name, part), value in values.items():
            vars(model if part is None else parts[part])[name] = value
        return model

    def semivariance(self, distance: np.ndarray, azimuth: float) -> np.ndarray:
        """Return the semivariogram at horizontal distances in one direction."""
        result = np.full(distance.shape, float(self.nugget))
        for structure in self.structures:
            turn = np.radians(azimuth - structure.azimuth)
            stretch = np.hypot(np.cos(turn), np.sin(turn) / structure.minor_ratio)
            scaled = np.atleast_1d(np.abs(distance) * stretch / structure.range)
            rise = 1 - structure.correlation.value(scaled).reshape(distance.shape)
            result += structure.partial_sill * rise
        return np.where(distance == 0, 0.0, result)


def _copied(frozen: Any) -> Any:
    """Copy without the constructor, which would be a tenth of each step of a small search."""
    copy = object.__new__(type(frozen))
    vars(copy).update(vars(frozen))
    return copy
