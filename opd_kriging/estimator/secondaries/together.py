"""All of a model's secondaries: the last columns of its design, and what their errors add."""

import itertools
from dataclasses import dataclass
from typing import Self

import numpy as np

from ...kriging.estimation.problem import FitOptions
from ...kriging.survey import Samples
from ..correlations import FEWEST_PAIRS, nearest_correlations
from ..covariates.choice import likelier
from ..covariates.effects import Effect, skewness
from .secondary import Secondary
from .table import Quantity

_FEWEST_COMPARED, _MOST_SKEWNESS = 15, 3.0


@dataclass(eq=False)
class Secondaries:
    """`correlations` are those of the members' kriging errors at one place.

    `absorbed` is the part of their variance that the target's own covariance has taken up.
    """

    members: list[Secondary]
    correlations: np.ndarray
    absorbed: float = 0.0

    @classmethod
    def fit(
        cls,
        quantities: list[Quantity],
        held: dict[str, Effect],
        target: Samples,
        options: FitOptions,
    ) -> Self:
        """Model each quantity, and correlate their errors. `held` effects decide their scales."""
        members = [
            Secondary.fit(item, _log_offset(item, held.get(item.name), target), target, options)
            for item in quantities
        ]
        return cls(members, _correlations(members))

    def at(self, coordinates: np.ndarray, measured: bool = True) -> tuple[np.ndarray, np.ndarray]:
        """Return their columns, and the deviations of the errors in those.

        Unless `measured`, each place is treated as if no secondary had been measured there.
        """
        pairs = [(x.at if measured else x.without_site)(coordinates) for x in self.members]
        means, variances = (np.column_stack(columns) for columns in zip(*pairs, strict=True))
        return means, np.sqrt(variances)

    def variance(self, errors: np.ndarray) -> np.ndarray:
        """Return the variance that is added, given each one's deviation times its slope."""
        total = np.einsum("ij,ij->i", errors @ self.correlations, errors)
        return np.maximum(total - self.absorbed, 0)

    def shares(self, errors: np.ndarray) -> np.ndarray:
        """Return the deviations that independent errors would need to add the same variance."""
        totals = np.einsum("ij,ij->i", errors, errors) + 1e-300
        return np.abs(errors) * np.sqrt(self.variance(errors) / totals)[:, None]


def _log_offset(quantity: Quantity, held: Effect | None, target: Samples) -> float | None:
    """Choose between a quantity and its logarithm, by symmetry and by how each explains y."""
    values, plain = quantity.values, Effect.of(quantity.values)
    if held is not None:
        if held.log_offset is not None and plain.lowest + held.log_offset <= 0:
            raise ValueError(
                f"covariate_effects takes the logarithm of {quantity.name!r} plus "
                f"{held.log_offset:g}, but secondary holds {plain.lowest:g}. Set "
                "covariate_effects='auto' to learn the effects anew."
            )
        return held.log_offset
    logged = plain._replace(log_offset=0.0) if plain.lowest > 0 else plain.logarithmic(values)
    if logged is None:
        return None
    effects = [plain, logged]
    leans = [abs(skewness(effect.apply(values))) for effect in effects]
    shared, rows = quantity.measured_with(target)
    # Kriging needs a roughly symmetric scale, however well another one explains y.
    if len(shared) < _FEWEST_COMPARED or max(leans) > _MOST_SKEWNESS:
        return effects[int(np.argmin(leans))].log_offset
    samples = Samples(
        target.coordinates[shared],
        target.metric,
        values[rows, None],
        target.values[shared],
        target.error_variances[shared],
        target.censoring[shared],
    )
    return likelier(samples, effects, leans).log_offset


def _correlations(members: list[Secondary]) -> np.ndarray:
    """Correlate the leave-one-out scores at shared sites. With too few, errors count as apart."""
    matrix = np.eye(len(members))
    # One that lacks the third coordinate can find the other's sites, but not the reverse.
    order = np.argsort([member.gaps.shape[1] for member in members], kind="stable")
    for flat, other in itertools.combinations(order, 2):
        rows = members[flat].locate(members[other].kriging.samples.coordinates)[1]
        if (shared := np.flatnonzero(rows >= 0)).size >= FEWEST_PAIRS:
            first, second = _scores(members[other])[shared], _scores(members[flat])[rows[shared]]
            product = first @ second / np.sqrt((first @ first) * (second @ second) + 1e-300)
            matrix[flat, other] = matrix[other, flat] = product
    return nearest_correlations(matrix)


def _scores(member: Secondary) -> np.ndarray:
    return member.kriging.roughness.scores[member.kriging.survey.positions]
