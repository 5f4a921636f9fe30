"""What the solvers have in common, with the form of their derivatives."""

import functools
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
from scipy.spatial.distance import cdist

from ...alerts import WarningKind, warn
from .. import geometry
from ..covariance.correlations import Correlation
from ..covariance.process import Process
from ..survey import Survey

# A covariance matrix counts as singular below this share of the variance. The first jitter is
# far larger, as a matrix that only just factorises still gives wild predictions.
SINGULAR_SHARE = 1e-10
JITTER_SHARES = (0.0, 1e-6, 1e-4, 1e-2, 1.0)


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


@dataclass(frozen=True)
class SolverOptions:
    """Which solver to use and how."""

    name: str
    n_neighbors: int
    seed: int


class Solver(ABC):
    """Linear algebra with Σ, the covariance of the log data.

    `process` is the covariance of W, so its nugget is the microscale variance σ²ξ alone. Every
    `columns` argument has one row for each row of the survey.
    """

    def __init__(self, survey: Survey, process: Process, options: SolverOptions) -> None:
        self.survey, self.process, self.options = survey, process, options
        self.sill: float = process.sill
        # A constant survey has no variance at all, and Σ must still have an inverse.
        self.noise = survey.noise + process.error + (0 if self.sill else 1e-30)
        self.variance = self.sill or float(self.noise.min())
        self.jitter = 0.0

    @functools.cached_property
    def points(self) -> np.ndarray:
        """The survey's sites, scaled."""
        return self.scale(self.survey.sites)

    def scale(self, sites: np.ndarray) -> np.ndarray:
        """Return sites in ranges on each structure's axes, of shape (structures, sites, axes)."""
        frames = (structure.axes(sites.shape[1]) for structure in self.process.structures)
        return np.array([geometry.along_axes(sites, axes) for axes in frames])

    def covariance(self, first: np.ndarray, second: np.ndarray, smooth: bool = False) -> np.ndarray:
        """Return the covariance of W between scaled points, or of η alone if `smooth`."""
        for part, structure in enumerate(self.process.structures):
            distances = cdist(first[part], second[part])
            term = structure.correlation.bulk("value", distances)
            term *= structure.partial_sill
            if part == 0:
                result = term
            else:
                result += term
        if not smooth and not distances.all():
            result[distances == 0] += self.process.nugget
        return result

    def with_process(self, process: Process, survey: Survey | None = None) -> Self:
        """Return a solver whose likelihood is a smooth continuation of this one's.

        `survey` may have other values and errors, at the same sites.
        """
        return type(self)(survey or self.survey, process, self.options)

    @abstractmethod
    def whiten(self, columns: np.ndarray) -> tuple[np.ndarray, float]:
        """Return a square root of Σ⁻¹ times `columns`, and log det Σ."""

    @abstractmethod
    def derivatives(
        self, columns: np.ndarray, names: Sequence[str], noise_slopes: np.ndarray
    ) -> Derivatives:
        """Differentiate log det Σ + trace(columns'·Σ⁻¹·columns), after `whiten` has been called.

        The first column holds residuals, and the others a basis of the trend that whitens to an
        orthonormal one. Only what the parameters in `names` need is computed. `noise_slopes` is the
        change in each row's noise for a unit of the common error.
        """

    @abstractmethod
    def krige(self, sites: np.ndarray, columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return c'Σ⁻¹·columns and c'Σ⁻¹c for each site."""

    @abstractmethod
    def leave_one_out(self, rows: np.ndarray, columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the same for the given rows of the survey, each from the other rows."""

    def leave_site_out(
        self, rows: np.ndarray, columns: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the same from the rows at other sites."""
        return self.leave_one_out(rows, columns)

    @abstractmethod
    def krige_jointly(
        self, sites: np.ndarray, columns: np.ndarray, smooth: bool
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return c'Σ⁻¹·columns and the covariance matrix of the errors, for W or for η alone."""


def warn_of_jitter(jitter: float, where: str) -> None:
    """Tell the user what was added to the covariance matrix, if anything was."""
    if not jitter:
        return
    warn(
        f"The covariance matrix is numerically singular, so a jitter of {jitter:.3g} was added to "
        f"its diagonal {where}. Sites almost coincide, or the model is very smooth: give it a "
        "nugget, or use a rougher family such as 'exponential'.",
        WarningKind.NUMERICS,
    )
