"""The paper's estimation (section 6.2): alternate a semivariogram fit and least squares for β.

The fit minimises Σ N·(γ̂/γ − 1)², the weighted criterion of Cressie (1985).
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from .. import newton
from ..covariance.correlations import CORRELATIONS
from ..covariance.process import Parameter, Process, Structure
from ..solvers.interface import SLOTS, Sensitivities, terms
from .problem import Estimate, Evaluation, Problem
from .search_space import SearchSpace
from .semivariogram import LagBins

_STARTS_OF_A_SUM = 6
_NUGGET_SHARES = np.array([0.0, 0.05, 0.15, 0.3, 0.5, 0.7, 0.9])[:, None, None]
# The weights sum to this, which makes the optimiser's small ridge negligible.
_TOTAL_WEIGHT = 1e6
_STOPPING = newton.Stopping(1e-10 * _TOTAL_WEIGHT, 1e-16 * _TOTAL_WEIGHT, max_iter=200)


def estimate_by_variogram(
    problem: Problem, template: Process, bins: LagBins, advance: Callable[[], object]
) -> Estimate:
    """Iterate from OLS until the coefficients of the standardised covariates settle."""
    learnt = template.error is None
    # Repeats are in no bin, and an error that is learnt from them only splits the nugget.
    known = bins.error if learnt else bins.error + template.error
    nugget = None if template.nugget is None else template.nugget + known
    # Bins that stop at the edge of a cluster say nothing of ranges as long as the survey.
    widest = 4 * bins.distances.max() if problem.options.lags.max_lag is None else np.inf
    space = problem.space(
        replace(template, nugget=nugget, error=0.0), bins.distances.min() / 2, widest
    )
    coefficients, tol = problem.ordinary.coefficients, problem.options.tol
    model = solver = None
    # Without their solvers, which are large.
    history: list[tuple[float, np.ndarray, Process]] = []

    def finish(evaluation: Evaluation, failure: str | None = None) -> Estimate:
        return Estimate(evaluation, len(history), space.on_bounds(evaluation.process), failure)

    for _ in range(problem.options.max_iter):
        semivariances = bins.semivariances(problem.residuals(coefficients))
        model = WeightedFit(bins, semivariances, space).solve(model)
        error = problem.repeats.within(model.nugget) if learnt else template.error
        process = replace(model, nugget=max(model.nugget - bins.error - error, 0.0), error=error)
        solver = solver.with_process(process) if solver else problem.solver(process)
        latest = problem.evaluate(solver)
        history.append((latest.deviance, latest.trend.coefficients, process))
        advance()
        previous, coefficients = coefficients, latest.trend.coefficients
        if (change := _largest(coefficients - previous)) < tol:
            return finish(latest)
        for period, (_, earlier, _) in enumerate(history[-3::-1], start=2):
            # Back at an old point, and far closer to it than a damped oscillation would be.
            if _largest(coefficients - earlier) < min(tol, 1e-3 * change):
                likeliest = min(history[-period:], key=lambda entry: entry[0])[2]
                return finish(
                    problem.evaluate(solver.with_process(likeliest)),
                    f"The iteration cycles through {period} fits whose coefficients differ by "
                    f"{change:.2g}; the most likely of them is used. "
                    "estimation='reml' cannot cycle.",
                )
    return finish(
        latest,
        f"The coefficients still moved by {change:.2g} after max_iter={len(history)} iterations "
        f"(tol={tol:g}); the last fit is used. Raise max_iter or tol, or use estimation='reml'.",
    )


def _largest(differences: np.ndarray) -> float:
    return float(np.abs(differences).max(initial=0))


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
