"""Fit a model to a semivariogram by minimising Σ N·(γ̂/γ − 1)², Cressie's weighted criterion."""

from dataclasses import replace

import numpy as np
from scipy import optimize

from ..covariance.process import Parameter, Process, Structure
from ..solvers.sensitivities import Sensitivities, StructureSensitivities
from .search_space import SearchSpace
from .variogram import LagBins

_NUGGET_SHARES = np.array([0.0, 0.05, 0.15, 0.3, 0.5, 0.7, 0.9])[:, None, None]


class WeightedFit:
    """The criterion for one empirical semivariogram."""

    def __init__(self, bins: LagBins, semivariances: np.ndarray, space: SearchSpace) -> None:
        self.bins, self.space = bins, space
        self.floor = 1e-12 * space.variance
        self.semivariances = np.maximum(semivariances, self.floor)
        self.weights = np.sqrt(bins.counts / bins.counts.sum())

    def solve(self, start: Process | None = None) -> Process:
        """Return the best model near `start`, or near the best points of a coarse search."""
        starts = [start] if start else [self._screen(shape) for shape in self.space.shapes()]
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

    def _lags(self, model: Structure) -> tuple[np.ndarray, np.ndarray | None]:
        """Return the distances in ranges that stand for each bin, and any unit directions."""
        if self.bins.separations is None:
            return self.bins.distances[:, None] / model.range, None
        on_axes = self.bins.separations @ model.axes(self.bins.separations.shape[-1]).T
        scaled = np.linalg.norm(on_axes, axis=-1)
        return scaled, np.moveaxis(on_axes, -1, 0) / scaled

    def _curve(self, model: Process) -> tuple[list[np.ndarray], np.ndarray]:
        """Return one minus each structure's correlation in each bin, and the semivariance."""
        rises, total = [], model.nugget
        for structure in model.structures:
            scaled = self._lags(structure)[0]
            rises.append(1 - structure.correlation.value(scaled).sum(axis=1) / scaled.shape[1])
            total = total + structure.partial_sill * rises[-1]
        return rises, np.maximum(total, self.floor)

    def _residuals(self, vector: np.ndarray) -> np.ndarray:
        return self.weights * (self.semivariances / self._curve(self.space.model(vector))[1] - 1)

    def _jacobian(self, vector: np.ndarray) -> np.ndarray:
        model = self.space.model(vector)
        rises, fitted = self._curve(model)
        outer = -self.weights * self.semivariances / fitted**2
        parts = [
            self._sensitivities(*pair, outer) for pair in zip(model.structures, rises, strict=True)
        ]
        return self.space.gradient(model, Sensitivities(parts, outer))

    def _sensitivities(
        self, structure: Structure, rise: np.ndarray, outer: np.ndarray
    ) -> StructureSensitivities:
        scaled, units = self._lags(structure)

        def through_correlation(change: np.ndarray) -> np.ndarray:
            return outer * change.sum(axis=1) * (-structure.partial_sill / scaled.shape[1])

        slope = structure.correlation.slope(scaled)
        found = StructureSensitivities(outer * rise, through_correlation(slope))
        if units is not None:
            found = found._replace(
                minor=through_correlation(slope * units[1] ** 2),
                vertical=through_correlation(slope * units[-1] ** 2),
                shear=through_correlation(slope * units[0] * units[1]),
            )
        if "smoothness" in self.space.names:
            found = found._replace(
                smoothness=through_correlation(structure.correlation.shape_slope(scaled))
            )
        return found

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
