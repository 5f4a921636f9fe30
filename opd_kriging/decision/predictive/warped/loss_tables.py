"""The roots of the loss, read from splines when many rows share one λ. They agree to 1e-10."""

import functools
from collections.abc import Callable

import numpy as np
from scipy.interpolate import CubicSpline

from ...numerics.divergence import SIDES, log_unit_loss, log_unit_loss_and_slope, loss_root

_STEP = 1 / 256
_FEW = 2000


class EvenSpline:
    """A cubic spline on evenly spaced knots, which finds a point's piece without a search."""

    def __init__(self, knots: np.ndarray, values: np.ndarray) -> None:
        self.first, self.last = knots[0], knots[-1]
        self.step = (self.last - self.first) / (len(knots) - 1)
        self.coefficients = CubicSpline(np.arange(len(knots)), values).c

    def __call__(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the values and slopes. Points beyond an end are moved to it."""
        place = (np.clip(points, self.first, self.last) - self.first) / self.step
        piece = np.minimum(place.astype(np.intp), self.coefficients.shape[1] - 1)
        place -= piece
        cubic, square, linear, constant = (row.take(piece) for row in self.coefficients)
        cubic *= place
        square += cubic
        linear += place * square
        return constant + place * linear, (linear + place * (square + cubic)) / self.step


def shared_lambda(lam: np.ndarray, uses: int = 1) -> float | None:
    """Return the λ of all rows, if there is one and a table is worth making."""
    return float(lam[0]) if lam.size * uses > _FEW and lam.min() == lam.max() else None


def upper_partner(
    lower: np.ndarray, lam: np.ndarray, shared: float | None
) -> tuple[np.ndarray, np.ndarray]:
    """Return the positive log-ratio with the loss of a negative one, and its derivative."""

    def exact(rows: np.ndarray | slice) -> tuple[np.ndarray, np.ndarray]:
        loss, slope = log_unit_loss_and_slope(lower[rows], lam[rows])
        upper = loss_root(loss, lam[rows], 1)
        return upper, slope / log_unit_loss_and_slope(upper, lam[rows])[1]

    if shared is None:
        return exact(slice(None))
    return _read(_partner_table(shared), np.log(-lower), 1 / lower, 1, exact)


def roots_and_slopes(cutoff: np.ndarray, lam: np.ndarray, shared: float | None) -> np.ndarray:
    """Return `loss_roots`, and their derivatives with respect to the log of the cut-off."""
    if shared is None:
        return np.array(_solved_root(cutoff, lam, SIDES[:, None]))
    return np.stack([_read_root(cutoff, shared, side) for side in (-1, 1)], axis=1)


def _solved_root(
    cutoff: np.ndarray, lam: np.ndarray, side: np.ndarray | int
) -> tuple[np.ndarray, np.ndarray]:
    root = loss_root(cutoff, lam, side)
    usable = np.isfinite(root) & (root != 0)
    slope = log_unit_loss_and_slope(np.where(usable, root, side), lam)[1]
    return root, side * usable / np.maximum(side * slope, 1e-100)


def _read_root(cutoff: np.ndarray, shared: float, side: int) -> tuple[np.ndarray, np.ndarray]:
    def exact(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return _solved_root(cutoff[rows], np.array(shared), side)

    if side > 0 or shared <= -1:
        return _read(_root_table(shared, side), cutoff, 1.0, side, exact)
    # The lower root runs off to −∞ where this reaches 0, so the table's axis is stretched there.
    room = -np.expm1(np.minimum(cutoff + np.log1p(shared), 0))
    bounded = room > 0
    room[~bounded] = 1
    axis = np.where(bounded, cutoff - np.log(room), 0)
    root, slope = _read(_root_table(shared, side), axis, 1 / room, side, exact)
    return np.where(bounded, root, -np.inf), slope * bounded


def _read(
    table: EvenSpline,
    axis: np.ndarray,
    axis_slope: np.ndarray | float,
    sign: int,
    exact: Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]],
) -> tuple[np.ndarray, np.ndarray]:
    """Undo the logarithm that a table holds, and solve exactly beyond its ends."""
    logs, slope = table(axis)
    value = sign * np.exp(logs)
    slope *= value * axis_slope
    if (beyond := np.flatnonzero((axis < table.first) | (axis > table.last))).size:
        value[beyond], slope[beyond] = exact(beyond)
    return value, slope


@functools.lru_cache(maxsize=8)
def _partner_table(lam: float) -> EvenSpline:
    knots = np.arange(-12, 6, _STEP)
    upper = loss_root(log_unit_loss(-np.exp(knots), lam), np.array(lam), 1)
    return EvenSpline(knots, np.log(upper))


@functools.lru_cache(maxsize=8)
def _root_table(lam: float, side: int) -> EvenSpline:
    cutoff = knots = np.arange(-25, 10, 2 * _STEP)
    if side < 0 and lam > -1:
        cutoff = -np.logaddexp(-knots, np.log1p(lam))
        # Nearer to φ⁺(0) than this, rounding in the cut-off would roughen the table.
        kept = knots + np.log1p(lam) < 10
        cutoff, knots = cutoff[kept], knots[kept]
    return EvenSpline(knots, np.log(side * loss_root(cutoff, np.array(lam), side)))
