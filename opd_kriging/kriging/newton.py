"""Minimise a deviance or a sum of squares within bounds, by scoring steps in a trust region.

scipy's bounded methods take no Hessian, and need three to five times as many gradients here.
Its least squares spend far longer on each step than these small problems take to evaluate.
"""

from collections.abc import Callable
from typing import Generic, NamedTuple, Protocol, TypeVar

import numpy as np
from scipy.linalg import blas, lapack

_FIRST_RADIUS, _LARGEST_RADIUS, _SMALLEST_RADIUS = 1.5, 3.0, 1e-7
# Steps shorter than this see one Hessian, so they can correct the approximate one.
_LOCAL_STEP = 0.4
_RIDGE = 1e-4
# A step, and the change that it made in the gradient.
Secant = tuple[np.ndarray, np.ndarray]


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
    secants: list[Secant] = []
    ridge, step, previous, length = _RIDGE * np.eye(len(start)), None, None, 0.0
    for iteration in range(1, stopping.max_iter + 1):
        gradient, hessian = point.derivatives()
        below, above = lower - vector, upper - vector
        unblocked = gradient[np.where(gradient > 0, below, above) != 0]
        if _longest(unblocked) <= stopping.gradient:
            return Minimum(vector, point, iteration, True)
        if step is not None:
            latest = [*secants[-len(vector) :], (step, gradient - previous)]
            secants = latest if length < _LOCAL_STEP else []
        hessian = _corrected(hessian + ridge, secants)
        while True:
            room = np.maximum(below, -radius), np.minimum(above, radius)
            step = _best_step(gradient, hessian, *room)
            promised, length = -step.dot(gradient + hessian.dot(step) / 2), _longest(step)
            if promised < stopping.gain or length < _SMALLEST_RADIUS:
                return Minimum(vector, point, iteration, True)
            moved = np.minimum(np.maximum(vector + step, lower), upper)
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


def _longest(vector: np.ndarray) -> float:
    return max(map(abs, vector.tolist()), default=0.0)


def _corrected(hessian: np.ndarray, secants: list[Secant]) -> np.ndarray:
    """Apply Powell's damped BFGS updates, as information is not curvature when a model is wrong."""
    for step, change in secants:
        expected = hessian.dot(step)
        assumed, seen = blas.ddot(step, expected), blas.ddot(step, change)
        if assumed <= 0:
            continue
        if seen < 0.2 * assumed:
            share = 0.8 * assumed / (assumed - seen)
            change = share * change + (1 - share) * expected
            seen = 0.2 * assumed
        hessian = blas.dger(1 / seen, change, change, a=hessian)
        hessian = blas.dger(-1 / assumed, expected, expected, a=hessian)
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
