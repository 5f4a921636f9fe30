"""All of a model's secondaries: the last columns of its design, and what their errors add."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ...kriging.estimation.problem import FitOptions
from ...kriging.survey import Samples
from ..correlations import FEWEST_PAIRS, nearest_correlations
from .secondary import Secondary
from .table import Quantity


@dataclass(eq=False)
class Secondaries:
    """`correlations` are those of the members' kriging errors at one place.

    `absorbed` is the part of their variance that the target's own covariance has taken up.
    """

    members: list[Secondary]
    correlations: np.ndarray
    absorbed: float = 0.0

    @classmethod
    def fit(cls, quantities: list[Quantity], target: Samples, options: FitOptions) -> Self:
        """Model each quantity, and correlate their errors."""
        members = [Secondary.fit(quantity, target, options) for quantity in quantities]
        return cls(members, _correlations(members))

    @property
    def names(self) -> list[str]:
        """The names of their columns."""
        return [member.name for member in self.members]

    def at(self, coordinates: np.ndarray, measured: bool = True) -> tuple[np.ndarray, np.ndarray]:
        """Return their columns, and the deviations of the errors in those.

        Unless `measured`, each place is treated as if no secondary had been measured there.
        """
        pairs = [(x.at if measured else x.without_site)(coordinates) for x in self.members]
        means, variances = (np.column_stack(columns) for columns in zip(*pairs, strict=True))
        return means, np.sqrt(variances)

    def variance(self, deviations: np.ndarray, coefficients: np.ndarray) -> np.ndarray:
        """Return what errors of these deviations add to a trend with these coefficients."""
        errors = deviations * coefficients[-len(self.members) :]
        total = np.einsum("ij,ij->i", errors @ self.correlations, errors)
        return np.maximum(total - self.absorbed, 0)


def _correlations(members: list[Secondary]) -> np.ndarray:
    """Correlate the leave-one-out scores at shared sites. With too few, errors count as apart."""
    matrix = np.eye(len(members))
    for later, member in enumerate(members):
        sites = member.kriging.samples.coordinates
        for earlier, other in enumerate(members[:later]):
            rows = other.locate(sites)[1]
            if (shared := np.flatnonzero(rows >= 0)).size >= FEWEST_PAIRS:
                first, second = _scores(member)[shared], _scores(other)[rows[shared]]
                product = first @ second / np.sqrt((first @ first) * (second @ second) + 1e-300)
                matrix[later, earlier] = matrix[earlier, later] = product
    return nearest_correlations(matrix)


def _scores(member: Secondary) -> np.ndarray:
    return member.kriging.roughness.scores[member.kriging.survey.positions]
