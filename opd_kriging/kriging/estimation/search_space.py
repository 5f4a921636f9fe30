"""The free parameters of a covariance as a unit-free vector, for both kinds of estimation."""

import itertools
import math
from typing import Any, NamedTuple

import numpy as np

from ..covariance.process import Parameter, Process
from ..priors import Priors
from ..solvers.interface import Sensitivities

# Variances are searched as log(variance/scale + offset), which reaches zero at a finite bound.
_OFFSETS = {"partial_sill": 0.01, "nugget": 0.01, "error": 0.0}
_VARIANCES = tuple(_OFFSETS)
# The distances that each length shrinks as it grows.
_SHRINKS = {"range": "stretch", "minor_ratio": "minor", "vertical_ratio": "vertical"}
_MOST_RANGE_STARTS = 24


class Scales(NamedTuple):
    """The sizes of a survey that bound its parameters.

    `spacing` is the usual distance to the nearest site, and `aspect` is the span of a third
    coordinate over `extent`. `noise` is the mean known error variance, and `errors` holds the least
    and the starting value of an error variance that is to be estimated.
    """

    variance: float
    noise: float
    errors: tuple[float, float]
    shortest: float
    spacing: float
    extent: float
    aspect: float


class SearchSpace:
    """Maps between a covariance and the vector that an optimiser moves.

    With `priors`, long ranges and strong anisotropy must earn their place in the likelihood.
    """

    def __init__(self, template: Process, scales: Scales, priors: Priors | None) -> None:
        self.template, self.scales, self.priors = template, scales, priors
        self.parameters = template.free()
        self.names = [parameter.name for parameter in self.parameters]
        self.directional = template.has_free_anisotropy()
        self._limits = {key: self.limits(key) for key in self.parameters}
        self._bounds = [
            [self._forward(key.name, pair[side]) for key, pair in self._limits.items()]
            for side in (0, 1)
        ]
        self.lower, self.upper = np.array(self._bounds)

    def limits(self, parameter: Parameter) -> tuple[float, float]:
        """Return the least and the greatest value that a parameter may take."""
        curve, scales = self.template.structures[parameter.part or 0].correlation, self.scales
        return {
            "partial_sill": (0.0, min(1e3 * scales.variance, max(50.0, 2 * scales.variance))),
            "nugget": (0.0, 10 * scales.variance),
            "error": (scales.errors[0], 10 * scales.variance),
            "range": (scales.shortest / curve.reach, 2 * scales.extent),
            "azimuth": (-np.inf, np.inf),
            "minor_ratio": (0.02, 1.0),
            "vertical_ratio": (min(1e-4, 1e-4 * scales.aspect), max(100.0, 1e4 * scales.aspect)),
            "smoothness": curve.smoothness_bounds or (1.0, 1.0),
        }[parameter.name]

    def holds(self, model: Process) -> bool:
        """Tell whether `model` has the held values, and free ones within their limits."""
        within = all(low <= model.value(key) <= high for key, (low, high) in self._limits.items())
        return within and model.with_values(dict.fromkeys(self.parameters)) == self.template

    def vector(self, model: Process) -> np.ndarray:
        """Return the point, within the bounds, that stands for `model`."""
        point = [self._forward(key.name, model.value(key)) for key in self.parameters]
        return np.clip(point, self.lower, self.upper)

    def model(self, vector: np.ndarray) -> Process:
        """Return the covariance at a point."""
        values = zip(self.parameters, vector.tolist(), *self._bounds, strict=True)
        return self.template.with_values({key: self._backward(key, *rest) for key, *rest in values})

    def gradient(self, model: Process, sensitivities: Sensitivities) -> np.ndarray:
        """Return the derivatives with respect to the vector, along the last axis."""
        return np.array([self._slope(key, model, sensitivities) for key in self.parameters]).T

    def penalty(self, model: Process) -> float:
        """Return what the prior on ranges and anisotropy adds to the deviance."""
        return float(self.penalties(model)[0].sum())

    def penalties(self, model: Process) -> np.ndarray:
        """Return each parameter's share of it, and its first and second derivatives."""
        rows = np.zeros((3, len(self.parameters)))
        if (priors := self.priors) is None:
            return rows
        for column, key in zip(rows.T, self.parameters, strict=True):
            if key.name == "range":
                column[:] = priors.range_penalty * model.value(key) / self.scales.extent
            elif key.name == "minor_ratio":
                stretch = np.log(model.value(key))
                column[:] = priors.anisotropy_penalty * np.array([stretch**2, 2 * stretch, 2])
        return rows

    def shapes(self) -> list[Process]:
        """Return starting values for the anisotropy and smoothness, where those are free."""
        choices = {
            "azimuth": [0.0, 45.0, 90.0, 135.0],
            "minor_ratio": [0.6],
            "vertical_ratio": [factor * self.scales.aspect for factor in (1, 10, 0.1)],
            "smoothness": [1.0],
        }
        names = [name for name in choices if name in self.names]
        keys = [key for key in self.parameters if key.name in names]
        return [
            self.template.with_values({key: start[names.index(key.name)] for key in keys})
            for start in itertools.product(*(choices[name] for name in names))
        ]

    def starts(self) -> list[Process]:
        """Return some complete models that are spread over the space."""
        scales, parts = self.scales, len(self.template.structures)
        variance = max(scales.variance - scales.noise, scales.variance / 10)
        reaches = [share * scales.extent for share in (0.6, 0.3, 0.1, 0.03)]
        if 30 * scales.spacing < reaches[-1] or parts > 1:
            reaches.append(min(10 * scales.spacing, reaches[-1] / 2))  # A clustered survey.
        reaches += [reaches[-1] / 2**step for step in range(1, parts - len(reaches) + 1)]
        shared = {Parameter("nugget"): 0.2 * variance, Parameter("error"): scales.errors[1]}
        orders = list(itertools.islice(itertools.permutations(reaches, parts), _MOST_RANGE_STARTS))
        found = []
        for shape, order in itertools.product(self.shapes(), orders):
            values = dict(shared)
            for part, structure in enumerate(shape.structures):
                values[Parameter("partial_sill", part)] = 0.8 * variance / parts
                values[Parameter("range", part)] = order[part] / structure.correlation.reach
            found.append(self.model(self.vector(shape.with_values(values))))
        return list(dict.fromkeys(found))

    def on_bounds(self, model: Process) -> list[str]:
        """Describe the estimates that ended on a limit which is not a natural one."""
        natural = {"partial_sill": 0, "nugget": 0, "error": 0, "minor_ratio": 1}
        several = len(model.structures) > 1
        return [
            f"{key.name}{f' in part {key.part + 1}' if several and key.part is not None else ''} "
            f"ended on its {('lower', 'upper')[side]} bound, {limit:.4g}"
            for key, limits in self._limits.items()
            for side, limit in enumerate(limits)
            if natural.get(key.name) != side and math.isclose(model.value(key), limit, rel_tol=1e-4)
        ]

    def _slope(self, key: Parameter, model: Process, sensitivities: Sensitivities) -> Any:
        found: Any = sensitivities if key.part is None else sensitivities.structures[key.part]
        if key.name in _VARIANCES:
            offset = _OFFSETS[key.name] * self.scales.variance
            return getattr(found, key.name) * (model.value(key) + offset)
        if key.name == "azimuth":
            ratio = model.value(key._replace(name="minor_ratio"))
            return found.shear * (ratio - 1 / ratio)
        return found.smoothness if key.name == "smoothness" else -getattr(found, _SHRINKS[key.name])

    def _forward(self, name: str, value: float) -> float:
        if name in _VARIANCES:
            return float(np.log(value / self.scales.variance + _OFFSETS[name]))
        if name == "azimuth":
            return np.radians(value)
        return float(np.log(value / self.scales.extent if name == "range" else value))

    def _backward(self, key: Parameter, value: float, lower: float, upper: float) -> float:
        name = key.name
        # Interior methods only approach a bound, and a nugget of 0 should read as 0.
        if value <= lower + 1e-9 or value >= upper - 1e-9:
            return float(self._limits[key][int(value > lower + 1e-9)])
        if name in _VARIANCES:
            return (math.exp(value) - _OFFSETS[name]) * self.scales.variance
        if name == "azimuth":
            return math.degrees(value) % 180
        return math.exp(value) * (self.scales.extent if name == "range" else 1)
