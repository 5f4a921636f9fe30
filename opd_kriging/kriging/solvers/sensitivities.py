"""Derivatives in the parameters of a covariance."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from ..covariance.correlations import Correlation
from ..covariance.process import Process


class StructureSensitivities(NamedTuple):
    """Derivatives of some quantity, from which that in any parameter of one structure follows.

    `stretch` is the derivative in the log of all distances. `minor`, `vertical` and `shear` split
    it by the unit separation u on the structure's axes, with weights u₁², u₂² and u₀·u₁.
    `smoothness` is the derivative in log smoothness.
    """

    partial_sill: Any
    stretch: Any
    minor: Any
    vertical: Any
    shear: Any
    smoothness: Any


SLOTS = len(StructureSensitivities._fields)


class Sensitivities(NamedTuple):
    """The same for each structure, with the derivatives in the nugget and the common error."""

    structures: list[StructureSensitivities]
    nugget: Any
    error: Any

    @classmethod
    def of(cls, process: Process, per_unit: np.ndarray, nugget: Any, error: Any) -> Self:
        """Read an array of shape (structures, slots, ...) that `terms` has filled."""
        parts = [
            StructureSensitivities(row[0], *row[1:] * structure.partial_sill)
            for row, structure in zip(per_unit, process.structures, strict=True)
        ]
        return cls(parts, nugget, error)


class Derivatives(NamedTuple):
    """The gradient of a deviance, and vectors whose inner products approximate its Hessian."""

    gradient: Sensitivities
    curvature: Sensitivities


def terms(
    curve: Correlation,
    distances: np.ndarray,
    along: Callable[[int], np.ndarray],
    names: Sequence[str],
) -> Iterator[tuple[int, np.ndarray]]:
    """Yield the slots that the named parameters need, each with its change in the correlation.

    `along` gives the separations on one of the structure's axes.
    """
    value, slope = curve.value_and_slope(distances)
    yield 0, value
    yield 1, slope
    if {"azimuth", "minor_ratio", "vertical_ratio"} & {*names}:
        slope = slope / (distances * distances + 1e-200)
    if {"azimuth", "minor_ratio"} & {*names}:
        across = along(1)
        weighted = slope * across
        yield 2, weighted * across
        yield 4, weighted * along(0)
    if "vertical_ratio" in names:
        yield 3, slope * along(-1) ** 2
    if "smoothness" in names:
        yield 5, curve.bulk("shape_slope", distances)
