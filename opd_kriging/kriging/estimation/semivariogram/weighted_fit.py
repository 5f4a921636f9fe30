"""Fit a model to a semivariogram by minimising Σ N·(γ̂/γ − 1)², Cressie's weighted criterion."""

from dataclasses import replace

import numpy as np

from ...covariance.correlations import CORRELATIONS
from ...covariance.process import Parameter, Process, Structure
from ...solvers.sensitivities import SLOTS, Sensitivities, terms
from .. import newton
from ..search_space import SearchSpace
from .empirical import LagBins

_STARTS_OF_A_SUM = 6
_NUGGET_SHARES = np.array([0.0, 0.05, 0.15, 0.3, 0.5, 0.7, 0.9])[:, None, None]
# The weights sum to this, which makes the optimiser's small ridge negligible.
_TOTAL_WEIGHT = 1e6
_STOPPING = newton.Stopping(1e-10 * _TOTAL_WEIGHT, 1e-16 * _TOTAL_WEIGHT, max_iter=200)


class WeightedFit:
    """The criterion for one empirical semivariogram."""

    def __init__(self, bins: LagBins, semivariances: np.ndarray, space: SearchSpace) -> None:
        self.bins, self.space = bins, space
        self.floor = 1e-12 * space.scales.variance
        self.semivariances = np.maximum(semivariances, self.floor)
        self.weights = bins.counts / bins.counts.sum()
        self._totals = _TOTAL_WEIGHT * self.weights

    def solve(self, start: Process | None = None) -> Process:
        """Return the best model near `start`, or near the best points of a coarse search."""
        if start:
            starts = [start]
        elif len(self.space.template.structures) == 1:
            starts = [self._screen(shape) for shape in self.space.shapes()]
        else:
            starts = sorted(self.space.starts(), key=self._cost)[:_STARTS_OF_A_SUM]
        space = self.space
        ends = [
            newton.minimise(self._at, space.vector(model), space.lower, space.upper, _STOPPING)
            for model in starts
        ]
        return space.model(min(ends, key=lambda end: end.point.value).vector)

    def _lags(self, model: Structure) -> tuple[np.ndarray, np.ndarray]:
        """Return the distances in ranges that stand for each bin, and their parts on each axis."""
        if self.bins.separations is None:
            return self.bins.distances[:, None] / model.range, np.empty(0)
        on_axes = self.bins.separations @ model.axes(self.bins.separations.shape[-1]).T
        return np.linalg.norm(on_axes, axis=-1), np.moveaxis(on_axes, -1, 0)

    def _at(self, vector: np.ndarray) -> newton.Value:
        model = self.space.model(vector)
        rises = np.array([self._rises(structure) for structure in model.structures])
        sills = [structure.partial_sill for structure in model.structures]
        curve = np.maximum(model.nugget + np.dot(sills, rises[:, 0]), self.floor)
        ratios = self.semivariances / curve
        weighted = self._totals * (ratios - 1)

        def derivatives() -> tuple[np.ndarray, np.ndarray]:
            """Return the gradient, and Gauss and Newton's stand-in for the Hessian."""
            outer = -ratios / curve
            jacobian = self.space.gradient(model, Sensitivities.of(model, rises * outer, outer, 0))
            return 2 * weighted.dot(jacobian), 2 * (jacobian.T * self._totals).dot(jacobian)

        return newton.Value(weighted.dot(ratios - 1), derivatives)

    def _cost(self, model: Process) -> float:
        return round(self._at(self.space.vector(model)).value / _TOTAL_WEIGHT, 10)

    def _rises(self, structure: Structure) -> np.ndarray:
        """Return the share of its sill that it reaches in each bin, and the other slots' change."""
        scaled, along = self._lags(structure)
        correlation = CORRELATIONS[structure.family](structure.smoothness, tabulated=False)
        found = np.zeros((SLOTS, *scaled.shape))
        for slot, term in terms(correlation, scaled, along.__getitem__, self.space.names):
            found[slot] = term
        found[0] -= 1
        return found.sum(axis=2) / -scaled.shape[1]

    def _screen(self, shape: Process) -> Process:
        """Search a grid of ranges and nugget shares, as the criterion can have several minima."""
        (first,) = shape.structures
        lowest, highest = self.space.limits(Parameter("range", 0))
        ranges = np.geomspace(lowest, highest, 48) if first.range is None else np.r_[first.range]
        lags = self._lags(replace(first, range=1.0))[0]
        rise = 1 - first.correlation.value(lags / ranges[:, None, None]).mean(axis=-1)
        counts = self.weights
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
