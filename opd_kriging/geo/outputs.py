"""The layers of a map, from any predictive distribution."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..decision.predictive.classes import LogGaussianPredictive, named_quantities
from ..decision.predictive.shared_methods import Predictive


@dataclass(frozen=True)
class Outputs:
    """The layers to compute."""

    kind: str | None
    confidence_level: float
    quantities: tuple[str, ...]
    quantiles: tuple[float, ...]
    thresholds: tuple[float, ...]

    def __post_init__(self) -> None:
        # Every predictive has the same quantities, so an empty one checks their names now.
        named_quantities(LogGaussianPredictive([], []), self.quantities, 0.0)

    def names(self) -> list[str]:
        """Return the layers' names."""
        names = ["prediction", *(("lower", "upper") if self.kind else ()), *self.quantities]
        return list(dict.fromkeys([*names, *self._quantiles(), *self._thresholds()]))

    def of(self, predictive: Predictive, lam: Any) -> list[np.ndarray]:
        """Return the layers' values, in the order of their names."""
        layers = {"prediction": predictive.opd(lam)}
        if self.kind:
            bounds = predictive.interval(lam, self.kind, self.confidence_level)
            layers["lower"], layers["upper"] = bounds.T
        layers |= named_quantities(predictive, self.quantities, lam)
        layers |= {name: predictive.quantile(q) for name, q in self._quantiles().items()}
        layers |= {name: predictive.exceedance(x) for name, x in self._thresholds().items()}
        return [layers[name] for name in self.names()]

    def _quantiles(self) -> dict[str, float]:
        return {f"quantile_{q:.15g}": q for q in self.quantiles}

    def _thresholds(self) -> dict[str, float]:
        return {f"exceedance_{x:.15g}": x for x in self.thresholds}


def names_of_target(regressor: Any) -> dict[str, str]:
    """Return the name and unit of y, where known, by which displays label a result."""
    known = {"y_name": regressor.y_name_, "y_unit": regressor.y_unit_}
    return {key: value for key, value in known.items() if value is not None}
