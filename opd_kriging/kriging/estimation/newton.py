"""Minimise a deviance or a sum of squares within bounds, by scoring steps in a trust region.

scipy's bounded methods take no Hessian, and need three to five times as many gradients here.
Its least squares spend far longer on each step than these small problems take to evaluate.
"""

from collections.abc import Callable
from typing import Generic, NamedTuple, Protocol, TypeVar

import numpy as np
from scipy.linalg import lapack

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


class Value(NamedTuple):
    """A point that holds nothing else."""

    value: float
    derivatives: Callable[[], tuple[np.ndarray, np.ndarray]]


_Point = TypeVar("_Point", bound=Point)


class Stopping(NamedTuple):
    """Stop at a gradient this small, or when a step promises less than `gain`."""

    gradient: float
    gain: float
    max_iter: int


class Minimum(NamedTuple, Generic[_Point]):
    """Where the search ended."""

    vector: np.ndarray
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
            return Minimum(vector, point, iteration, True)
        if step is not None:
            local = np.abs(step).max() < _LOCAL_STEP
            secants = [*secants[-len(vector) :], (step, gradient - previous)] if local else []
        hessian = _corrected(hessian + _RIDGE * np.eye(len(vector)), secants)
        while True:
            room = np.maximum(lower - vector, -radius), np.minimum(upper - vector, radius)
            step = _best_step(gradient, hessian, *room)
            promised, length = -step @ (gradient + hessian @ step / 2), np.abs(step).max()
            if promised < stopping.gain or length < _SMALLEST_RADIUS:
                return Minimum(vector, point, iteration, True)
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
            return Minimum(vector, point, iteration, True)
    return Minimum(vector, point, stopping.max_iter, False)


def _corrected(hessian: np.ndarray, secants: list[tuple[np.ndarray, np.ndarray]]) -> np.ndarray:
    """Apply Powell's damped BFGS updates, as information is not curvature when a model is wrong."""
    for step, change in secants:
        expected = hessian @ step
        assumed, seen = step @ expected, step @ change
        if seen < 0.2 * assumed:
            share = 0.8 * assumed / (assumed - seen)
            change = share * change + (1 - share) * expected
            seen = 0.2 * assumed
        hessian = hessian + change[:, None] * (change / seen)
        hessian -= expected[:, None] * (expected / assumed)
    return hessian


def _best_step(
    gradient: np.ndarray, hessian: np.ndarray, lowest: np.ndarray, highest: np.ndarray
) -> np.ndarray:
    """Minimise the quadratic model within a box, holding one more side or one fewer at a time.

    scipy's `lsq_linear` does the same, and takes longer than the likelihood of a small survey.
    """
    step = lapack.dgesv(hessian, -gradient)[2]
    if ((lowest <= step) & (step <= highest)).all():
        return step
    step, slopes = np.zeros(len(gradient)), gradient
    held = np.where(gradient > 0, lowest, highest) == 0
    identity = np.eye(len(step))
    for _ in range(5 * len(step)):
        system = np.where(held | held[:, None], identity, hessian)
        move = lapack.dgesv(system, np.where(held, 0, -slopes))[2]
        sides = np.where(move < 0, lowest, highest)
        shares = np.divide(sides - step, move, out=np.ones(len(step)), where=move != 0)
        first = shares.argmin()
        step = step + min(shares[first], 1) * move
        slopes = gradient + hessian @ step
        if shares[first] < 1:
            step[first], held[first] = sides[first], True
            continue
        inwards = np.where(step <= lowest, -slopes, slopes) * held
        if inwards.max() <= 0:
            break
        held[inwards.argmax()] = False
    return step
