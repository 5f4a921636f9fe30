"""The free parameters of a covariance as a unit-free vector, for both kinds of estimation."""

import itertools

import numpy as np

from ..covariance.process import Parameter, Process
from ..solvers.sensitivities import Sensitivities

# Variances are searched as log(variance/scale + offset), which reaches zero at a finite bound.
_VARIANCE_OFFSET = 0.01
_VARIANCES = ("partial_sill", "nugget")


class SearchSpace:
    """Maps between a covariance and the vector that an optimiser moves."""

    def __init__(self, template: Process, variance: float, shortest: float, extent: float) -> None:
        self.template, self.variance, self.extent = template, variance, extent
        self.shortest, self.parameters = shortest, template.free()
        self.names = [parameter.name for parameter in self.parameters]
        self.directional = template.has_free_anisotropy()
        self.lower, self.upper = (
            np.array([self._forward(key.name, self.limits(key)[side]) for key in self.parameters])
            for side in (0, 1)
        )

    def limits(self, parameter: Parameter) -> tuple[float, float]:
        """Return the least and the greatest value that a parameter may take."""
        curve, variance = self.template.structures[parameter.part or 0].correlation, self.variance
        return {
            "partial_sill": (0.0, min(1e3 * variance, max(50.0, 2 * variance))),
            "nugget": (0.0, 10 * variance),
            "range": (self.shortest / curve.reach, 2 * self.extent),
            "azimuth": (-np.inf, np.inf),
            "minor_ratio": (0.02, 1.0),
            "vertical_ratio": (1e-4, 100.0),
            "smoothness": curve.smoothness_bounds or (1.0, 1.0),
        }[parameter.name]

    def vector(self, model: Process) -> np.ndarray:
        """Return the point, within the bounds, that stands for `model`."""
        point = [self._forward(key.name, model.value(key)) for key in self.parameters]
        return np.clip(point, self.lower, self.upper)

    def model(self, vector: np.ndarray) -> Process:
        """Return the covariance at a point."""
        values = zip(self.parameters, vector, self.lower, self.upper, strict=True)
        return self.template.with_values({key: self._backward(key, *rest) for key, *rest in values})

    def gradient(self, model: Process, sensitivities: Sensitivities) -> np.ndarray:
        """Return the derivatives with respect to the vector, along the last axis."""
        offset = _VARIANCE_OFFSET * self.variance
        derivatives = {Parameter("nugget"): sensitivities.nugget * (model.nugget + offset)}
        for part, found in enumerate(sensitivities.structures):
            structure = model.structures[part]
            by_name = {
                "partial_sill": found.partial_sill * (structure.partial_sill + offset),
                "range": -found.stretch,
                "azimuth": found.shear * (structure.minor_ratio - 1 / structure.minor_ratio),
                "minor_ratio": -found.minor,
                "vertical_ratio": -found.vertical,
                "smoothness": found.smoothness,
            }
            derivatives |= {Parameter(name, part): value for name, value in by_name.items()}
        return np.array([derivatives[key] for key in self.parameters]).T

    def shapes(self) -> list[Process]:
        """Return starting values for the anisotropy and smoothness, where those are free."""
        choices = {
            "azimuth": [0.0, 45.0, 90.0, 135.0],
            "minor_ratio": [0.6],
            "vertical_ratio": [1.0, 0.1, 0.01],
            "smoothness": [1.0],
        }
        free = {name: values for name, values in choices.items() if name in self.names}
        starts = (
            dict(zip(free, values, strict=True)) for values in itertools.product(*free.values())
        )
        return [
            self.template.with_values(
                {key: start[key.name] for key in self.parameters if key.name in start}
            )
            for start in starts
        ]

    def on_bounds(self, model: Process) -> list[str]:
        """Describe the estimates that ended on a limit which is not a natural one."""
        natural = {"partial_sill": 0, "nugget": 0, "minor_ratio": 1}
        return [
            f"{key.name} ended on its {('lower', 'upper')[side]} bound, {limit:.4g}"
            for key in self.parameters
            for side, limit in enumerate(self.limits(key))
            if natural.get(key.name) != side and np.isclose(model.value(key), limit, 1e-4, 0)
        ]

    def _forward(self, name: str, value: float) -> float:
        if name in _VARIANCES:
            return np.log(value / self.variance + _VARIANCE_OFFSET)
        if name == "azimuth":
            return np.radians(value)
        return np.log(value / self.extent if name == "range" else value)

    def _backward(self, key: Parameter, value: float, lower: float, upper: float) -> float:
        name = key.name
        # Interior methods only approach a bound, and a nugget of 0 should read as 0.
        if value <= lower + 1e-9 or value >= upper - 1e-9:
            return float(self.limits(key)[int(value > lower + 1e-9)])
        if name in _VARIANCES:
            return float((np.exp(value) - _VARIANCE_OFFSET) * self.variance)
        if name == "azimuth":
            return float(np.degrees(value) % 180)
        return float(np.exp(value) * (self.extent if name == "range" else 1))
