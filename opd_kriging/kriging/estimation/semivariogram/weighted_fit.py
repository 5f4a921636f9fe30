"""Fit a model to a semivariogram by minimising Σ N·(γ̂/γ − 1)², Cressie's weighted criterion."""

from dataclasses import replace

import numpy as np
from scipy import optimize

from ...covariance.correlations import CORRELATIONS
from ...covariance.process import Parameter, Process, Structure
from ...solvers.sensitivities import SLOTS, Sensitivities, terms
from ..search_space import SearchSpace
from .empirical import LagBins

_STARTS_OF_A_SUM = 6
_NUGGET_SHARES = np.array([0.0, 0.05, 0.15, 0.3, 0.5, 0.7, 0.9])[:, None, None]


class WeightedFit:
    """The criterion for one empirical semivariogram."""

    def __init__(self, bins: LagBins, semivariances: np.ndarray, space: SearchSpace) -> None:
        self.bins, self.space = bins, space
        self.floor = 1e-12 * space.scales.variance
        self.semivariances = np.maximum(semivariances, self.floor)
        self._latest: tuple[bytes, Process, np.ndarray] | None = None
        self.weights = np.sqrt(bins.counts / bins.counts.sum())

    def solve(self, start: Process | None = None) -> Process:
        """Return the best model near `start`, or near the best points of a coarse search."""
        if start:
            starts = [start]
        elif len(self.space.template.structures) == 1:
            starts = [self._screen(shape) for shape in self.space.shapes()]
        else:
            starts = sorted(self.space.starts(), key=self._cost)[:_STARTS_OF_A_SUM]
        results = [
            optimize.least_squares(
                self._residuals,
                self.space.vector(model),
                self._jacobian,
                bounds=(self.space.lower, self.space.upper),
                ftol=1e-15,
                xtol=1e-9,
                gtol=1e-10,
            )
            for model in starts
        ]
        return self.space.model(min(results, key=lambda result: result.cost).x)

    def _lags(self, model: Structure) -> tuple[np.ndarray, np.ndarray]:
        """Return the distances in ranges that stand for each bin, and their parts on each axis."""
        if self.bins.separations is None:
            return self.bins.distances[:, None] / model.range, np.empty(0)
        on_axes = self.bins.separations @ model.axes(self.bins.separations.shape[-1]).T
        return np.linalg.norm(on_axes, axis=-1), np.moveaxis(on_axes, -1, 0)

    def _curve(self, model: Process) -> np.ndarray:
        total = model.nugget
        for structure in model.structures:
            correlations = structure.correlation.value(self._lags(structure)[0])
            total = total + structure.partial_sill * (
                1 - correlations.sum(axis=1) / correlations.shape[1]
            )
        return np.maximum(total, self.floor)

    def _at(self, vector: np.ndarray) -> tuple[Process, np.ndarray]:
        """Return the model at a point and its curve, which the Jacobian asks for a second time."""
        if self._latest is None or self._latest[0] != vector.tobytes():
            model = self.space.model(vector)
            self._latest = vector.tobytes(), model, self._curve(model)
        return self._latest[1:]

    def _residuals(self, vector: np.ndarray) -> np.ndarray:
        return self.weights * (self.semivariances / self._at(vector)[1] - 1)

    def _cost(self, model: Process) -> float:
        return round(float(np.sum(self._residuals(self.space.vector(model)) ** 2)), 10)

    def _jacobian(self, vector: np.ndarray) -> np.ndarray:
        model, curve = self._at(vector)
        outer = -self.weights * self.semivariances / curve**2
        changes = np.zeros((len(model.structures), SLOTS, len(outer)))
        changes[:, 0] = 1
        for structure, found in zip(model.structures, changes, strict=True):
            scaled, along = self._lags(structure)
            correlation = CORRELATIONS[structure.family](structure.smoothness, tabulated=False)
            for slot, term in terms(correlation, scaled, along.__getitem__, self.space.names):
                found[slot] -= term.sum(axis=1) / term.shape[1]
        return self.space.gradient(model, Sensitivities.of(model, changes * outer, outer, 0.0))

    def _screen(self, shape: Process) -> Process:
        """Search a grid of ranges and nugget shares, as the criterion can have several minima."""
        (first,) = shape.structures
        lowest, highest = self.space.limits(Parameter("range", 0))
        ranges = np.geomspace(lowest, highest, 48) if first.range is None else np.r_[first.range]
        lags = self._lags(replace(first, range=1.0))[0]
        rise = 1 - first.correlation.value(lags / ranges[:, None, None]).mean(axis=-1)
        counts = self.weights**2
        ratio = self.semivariances / (_NUGGET_SHARES + (1 - _NUGGET_SHARES) * rise + 1e-12)
        sill = (ratio**2 @ counts / (ratio @ counts))[..., None]
        nugget = sill * _NUGGET_SHARES if shape.nugget is None else np.full_like(sill, shape.nugget)
        partial = sill * (1 - _NUGGET_SHARES)
        if first.partial_sill is not None:
            partial = np.full_like(sill, first.partial_sill)
        cost = (self.semivariances / np.maximum(nugget + partial * rise, self.floor) - 1) ** 2
        # Rounded, so that a flat criterion gives the same start in any units.
        best = np.unravel_index(np.argmin((cost @ counts).round(10)), cost.shape[:2])
        return Process(
            (replace(first, partial_sill=partial[best][0], range=ranges[best[1]]),), nugget[best][0]
        )
