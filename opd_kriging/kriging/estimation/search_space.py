"""The free parameters of a covariance as a unit-free vector, for both kinds of estimation."""

import itertools

import numpy as np

from ..covariance.families import Covariance
from ..solvers.sensitivities import Sensitivities

# Variances are searched as log(variance/scale + offset), which reaches zero at a finite bound.
_VARIANCE_OFFSET = 0.01
_VARIANCES = ("partial_sill", "nugget")


class SearchSpace:
    """Maps between a covariance and the vector that an optimiser moves."""

    def __init__(
        self, template: Covariance, variance: float, shortest: float, extent: float
    ) -> None:
        self.template, self.variance, self.extent = template, variance, extent
        self.names = template._free()
        self.directional = template._has_free_anisotropy()
        self.limits = {
            "partial_sill": (0.0, min(1e3 * variance, max(50.0, 2 * variance))),
            "nugget": (0.0, 10 * variance),
            "range": (shortest / template._reach, 2 * extent),
            "azimuth": (-np.inf, np.inf),
            "minor_ratio": (0.02, 1.0),
            "vertical_ratio": (1e-4, 100.0),
            "smoothness": getattr(template, "_smoothness_bounds", (1.0, 1.0)),
        }
        self.lower, self.upper = (
            np.array([self._forward(name, self.limits[name][side]) for name in self.names])
            for side in (0, 1)
        )

    def vector(self, model: Covariance) -> np.ndarray:
        """Return the point, within the bounds, that stands for `model`."""
        point = [self._forward(name, getattr(model, name)) for name in self.names]
        return np.clip(point, self.lower, self.upper)

    def model(self, vector: np.ndarray) -> Covariance:
        """Return the covariance at a point."""
        values = zip(self.names, vector, self.lower, self.upper, strict=True)
        return self.template._with(**{name: self._backward(name, *rest) for name, *rest in values})

    def gradient(self, model: Covariance, found: Sensitivities) -> np.ndarray:
        """Return the derivatives with respect to the vector, along the last axis."""
        offset = _VARIANCE_OFFSET * self.variance
        derivatives = {
            "partial_sill": found.partial_sill * (model.partial_sill + offset),
            "nugget": found.nugget * (model.nugget + offset),
            "range": -found.stretch,
            "azimuth": found.shear * (model.minor_ratio - 1 / model.minor_ratio),
            "minor_ratio": -found.minor,
            "vertical_ratio": -found.vertical,
            "smoothness": found.smoothness,
        }
        return np.array([derivatives[name] for name in self.names]).T

    def shapes(self) -> list[Covariance]:
        """Return starting values for the anisotropy and smoothness, where those are free."""
        choices = {
            "azimuth": [0.0, 45.0, 90.0, 135.0],
            "minor_ratio": [0.6],
            "vertical_ratio": [1.0, 0.1, 0.01],
            "smoothness": [1.0],
        }
        free = {name: values for name, values in choices.items() if name in self.names}
        return [
            self.template._with(**dict(zip(free, values, strict=True)))
            for values in itertools.product(*free.values())
        ]

    def on_bounds(self, model: Covariance) -> list[str]:
        """Describe the estimates that ended on a limit which is not a natural one."""
        natural = {"partial_sill": 0, "nugget": 0, "minor_ratio": 1}
        return [
            f"{name} ended on its {('lower', 'upper')[side]} bound, {limit:.4g}"
            for name in self.names
            for side, limit in enumerate(self.limits[name])
            if natural.get(name) != side and np.isclose(getattr(model, name), limit, 1e-4, 0)
        ]

    def _forward(self, name: str, value: float) -> float:
        if name in _VARIANCES:
            return np.log(value / self.variance + _VARIANCE_OFFSET)
        if name == "azimuth":
            return np.radians(value)
        return np.log(value / self.extent if name == "range" else value)

    def _backward(self, name: str, value: float, lower: float, upper: float) -> float:
        # Interior methods only approach a bound, and a nugget of 0 should read as 0.
        if value <= lower + 1e-9 or value >= upper - 1e-9:
            return float(self.limits[name][int(value > lower + 1e-9)])
        if name in _VARIANCES:
            return float((np.exp(value) - _VARIANCE_OFFSET) * self.variance)
        if name == "azimuth":
            return float(np.degrees(value) % 180)
        return float(np.exp(value) * (self.extent if name == "range" else 1))
