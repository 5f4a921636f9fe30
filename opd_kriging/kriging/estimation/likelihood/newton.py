"""Minimise a deviance within bounds, by scoring steps in a trust region.

scipy's bounded methods take no Hessian, and need three to five times as many gradients here.
"""

from collections.abc import Callable
from typing import Generic, NamedTuple, Protocol, TypeVar

import numpy as np
from scipy import linalg, optimize

_FIRST_RADIUS, _LARGEST_RADIUS, _SMALLEST_RADIUS = 1.5, 3.0, 1e-7
# Steps shorter than this see one Hessian, so they can correct the approximate one.
_LOCAL_STEP = 0.4
_RIDGE = 1e-4


class Point(Protocol):
    """A value of the objective, with derivatives that are computed only on request."""

    @property
    def value(self) -> float:
        """The objective."""

    def derivatives(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the gradient and a positive semi-definite stand-in for the Hessian."""


_Point = TypeVar("_Point", bound=Point)


class Stopping(NamedTuple):
    """Stop at a gradient this small, or when a step promises less than `gain`."""

    gradient: float
    gain: float
    max_iter: int


class Minimum(NamedTuple, Generic[_Point]):
    """Where the search ended."""

    point: _Point
    n_iter: int
    converged: bool


def minimise(
    evaluate: Callable[[np.ndarray], _Point],
    start: np.ndarray,
    lower: np.ndarray,
    upper: np.ndarray,
    stopping: Stopping,
) -> Minimum[_Point]:
    """Descend from `start`."""
    vector, point, radius = start, evaluate(start), _FIRST_RADIUS
    secants: list[tuple[np.ndarray, np.ndarray]] = []
    step = previous = None
    for iteration in range(1, stopping.max_iter + 1):
        gradient, hessian = point.derivatives()
        blocked = np.where(gradient > 0, vector <= lower, vector >= upper)
        if np.abs(gradient[~blocked]).max(initial=0) <= stopping.gradient:
            return Minimum(point, iteration, True)
        if step is not None:
            local = np.abs(step).max() < _LOCAL_STEP
            secants = [*secants[-len(vector) :], (step, gradient - previous)] if local else []
        hessian = _corrected(hessian + _RIDGE * np.eye(len(vector)), secants)
        while True:
            room = np.maximum(lower - vector, -radius), np.minimum(upper - vector, radius)
            step = _best_step(gradient, hessian, *room)
            promised, length = -step @ (gradient + hessian @ step / 2), np.abs(step).max()
            if promised < stopping.gain or length < _SMALLEST_RADIUS:
                return Minimum(point, iteration, True)
            moved = np.clip(vector + step, lower, upper)
            trial = evaluate(moved)
            if (gained := point.value - trial.value) > 0:
                break
            radius = length / 3
        if gained < promised / 4:
            radius = length / 2
        elif gained > promised / 2:
            radius = min(max(radius, 2.5 * length), _LARGEST_RADIUS)
        vector, point, previous = moved, trial, gradient
        # A small step that did as promised leaves far less to gain, and saves the last gradient.
        if promised < 10 * stopping.gain and abs(gained / promised - 1) < 0.3:
            return Minimum(point, iteration, True)
    return Minimum(point, stopping.max_iter, False)


def _corrected(hessian: np.ndarray, secants: list[tuple[np.ndarray, np.ndarray]]) -> np.ndarray:
    """Apply Powell's damped BFGS updates, as information is not curvature when a model is wrong."""
    for step, change in secants:
        expected = hessian @ step
        assumed, seen = step @ expected, step @ change
        if seen < 0.2 * assumed:
            share = 0.8 * assumed / (assumed - seen)
            change = share * change + (1 - share) * expected
        hessian = (
            hessian
            + np.outer(change, change) / (step @ change)
            - np.outer(expected, expected) / assumed
        )
    return hessian


def _best_step(
    gradient: np.ndarray, hessian: np.ndarray, lowest: np.ndarray, highest: np.ndarray
) -> np.ndarray:
    """Minimise the quadratic model within a box."""
    sizes, directions = linalg.eigh(hessian, check_finite=False)
    roots = np.sqrt(np.maximum(sizes, 1e-14 * sizes[-1]))
    target = -(gradient @ directions) / roots
    step = directions @ (target / roots)
    if ((lowest <= step) & (step <= highest)).all():
        return step
    matrix = roots[:, None] * directions.T
    return optimize.lsq_linear(matrix, target, (lowest, highest), method="bvls", max_iter=100).x
