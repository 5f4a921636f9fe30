"""The layers of a map, from any predictive distribution."""

from dataclasses import dataclass
from typing import Any

import numpy as np

_QUANTITIES = (
    *("prediction", "std", "bias", "mspe", "rmspe", "elp", "elj"),
    *("predictor_mean", "predictor_variance"),
)


@dataclass(frozen=True)
class Outputs:
    """The layers to compute."""

    kind: str | None
    confidence_level: float
    quantities: tuple[str, ...]
    quantiles: tuple[float, ...]
    thresholds: tuple[float, ...]

    def __post_init__(self) -> None:
        if unknown := [name for name in self.quantities if name not in _QUANTITIES]:
            raise ValueError(f"quantities must be among {_QUANTITIES}; got {unknown}.")

    def names(self) -> list[str]:
        """Return the layers' names."""
        names = ["prediction", *(("lower", "upper") if self.kind else ()), *self.quantities]
        return list(dict.fromkeys([*names, *self._quantiles(), *self._thresholds()]))

    def of(self, predictive: Any, lam: Any) -> list[np.ndarray]:
        """Return the layers' values, in the order of their names."""
        layers = {"prediction": predictive.opd(lam)}
        if self.kind:
            bounds = predictive.interval(lam, self.kind, self.confidence_level)
            layers["lower"], layers["upper"] = bounds.T
        for name in self.quantities:
            if name == "std":
                layers[name] = predictive.std()
            elif name == "rmspe":
                layers[name] = np.sqrt(predictive.mspe(lam))
            elif name != "prediction":
                layers[name] = getattr(predictive, name)(lam)
        layers |= {name: predictive.quantile(q) for name, q in self._quantiles().items()}
        layers |= {name: predictive.exceedance(x) for name, x in self._thresholds().items()}
        return list(layers.values())

    def _quantiles(self) -> dict[str, float]:
        return {f"quantile_{q:.15g}": q for q in self.quantiles}

    def _thresholds(self) -> dict[str, float]:
        return {f"exceedance_{x:.15g}": x for x in self.thresholds}
