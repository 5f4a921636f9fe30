"""Derivatives in the parameters of a covariance."""

from typing import Any, NamedTuple


class StructureSensitivities(NamedTuple):
    """Derivatives of some quantity, from which that in any parameter of one structure follows.

    `stretch` is the derivative in the log of all distances. `minor`, `vertical` and `shear` split
    it by the unit separation u on the model's axes, with weights u₁², u₂² and u₀·u₁. `smoothness`
    is the derivative in log smoothness.
    """

    partial_sill: Any
    stretch: Any
    minor: Any = 0.0
    vertical: Any = 0.0
    shear: Any = 0.0
    smoothness: Any = 0.0


class Sensitivities(NamedTuple):
    """The same for each structure, with the derivative in the nugget."""

    structures: list[StructureSensitivities]
    nugget: Any
