"""The shape of each numeric covariate's effect: linear in it or its logarithm, and then level."""

from collections.abc import Mapping
from typing import Any, NamedTuple, Self

import numpy as np

from ...inputs.messages import listing

# Below this skewness a logarithm changes too little to be worth choosing.
_LEAST_SKEWNESS = 0.5


class Effect(NamedTuple):
    """A covariate counts as no less than `lowest` and no more than `highest`.

    If there is a `log_offset`, its column of the design is the logarithm of that plus its value.
    """

    lowest: float
    highest: float
    log_offset: float | None = None

    @classmethod
    def of(cls, values: np.ndarray) -> Self:
        """Return the plain effect that is level beyond these values."""
        return cls(float(values.min()), float(values.max()))

    def apply(self, values: np.ndarray) -> np.ndarray:
        """Return the column of the design."""
        held = np.clip(values, self.lowest, self.highest)
        return held if self.log_offset is None else np.log(held + self.log_offset)

    def logarithmic(self, values: np.ndarray) -> Self | None:
        """Return the effect on a log scale, if that makes skewed values more symmetric."""
        lean = skewness(values)
        if lean < _LEAST_SKEWNESS or np.isin(values, self[:2]).all():
            return None
        offset = 0.0
        if self.lowest <= 0:  # The smallest value goes to a tenth of the usual gap above it.
            offset = float(np.median(values[values > self.lowest] - self.lowest) / 10 - self.lowest)
        logged = self._replace(log_offset=offset)
        return logged if abs(skewness(logged.apply(values))) < 2 * lean else None


# The effects, by their columns in the design. Those of categories have none.
Effects = dict[int, Effect]


def with_effects(design: np.ndarray, effects: Effects) -> np.ndarray:
    """Return the design that kriging sees."""
    if not effects:
        return design
    design = design.copy()
    for column, effect in effects.items():
        design[:, column] = effect.apply(design[:, column])
    return design


def skewness(values: np.ndarray) -> float:
    """Return the third standardised moment, which is 0 for a constant."""
    gaps = values - values.mean()
    if not (widest := np.abs(gaps).max()):
        return 0.0
    gaps /= widest
    squares = gaps * gaps
    return float((squares @ gaps) / len(gaps) / squares.mean() ** 1.5)


def held_effects(
    given: Mapping[str, Any], names: list[str]
) -> tuple[dict[str, Effect], dict[str, tuple[float, float]]]:
    """Read the form that users see. Return the effects, and any bends' centres and curvatures."""
    if stray := [name for name in given if name not in names]:
        raise ValueError(
            f"covariate_effects names {listing(map(repr, stray))}, which the trend lacks; its "
            f"terms are {listing(map(repr, names))}. Set covariate_effects='auto' to learn them."
        )
    effects, bends = {}, {}
    for name, fields in given.items():
        try:
            own = dict(fields)
            if "curvature" in own:
                bends[name] = float(own.pop("centre")), float(own.pop("curvature"))
            effect = Effect(**own)
            usable = effect.lowest <= effect.highest and (
                effect.log_offset is None or effect.lowest + effect.log_offset >= 0
            )
        except (KeyError, TypeError, ValueError):
            usable = False
        if not usable:
            raise ValueError(
                f"covariate_effects[{name!r}] must be a dict of lowest, highest and, for a "
                f"logarithm, a log_offset that makes lowest positive; got {fields!r}."
            )
        effects[name] = effect
    return effects, bends
