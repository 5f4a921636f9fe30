"""The mathematics of each family: a correlation function of distance over range, and its slopes.

Code that cannot afford to call a function reads it from a table of piecewise quintics.
The pieces follow the floating-point layout of the squared distance: its exponent and top mantissa
bits index the piece, and the other bits give the position in it. A look-up takes no logarithm and
no square root, and is good to about 1e-11. The kink of a compact model, at 1, is a piece's edge.
"""

import functools
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from numpy.polynomial import chebyshev, polynomial
from scipy import special

_PIECE_BITS = 4
_OCTAVES = (-120, 64)
POSITION_BITS = 52 - _PIECE_BITS
POSITION_MASK = (1 << POSITION_BITS) - 1
POSITION_SCALE = 2.0**-POSITION_BITS
# Row 0 of a table serves every distance below the first piece, and its last row every one beyond.
ROW_OFFSET = ((1023 + _OCTAVES[0]) << _PIECE_BITS) - 1


def tabulate(function: Callable[[np.ndarray], np.ndarray], at_zero: float) -> np.ndarray:
    """Return the coefficients of each piece, for a function that vanishes at infinity."""
    count = (_OCTAVES[1] - _OCTAVES[0]) << _PIECE_BITS
    edges = ((np.arange(count + 1, dtype=np.int64) + ROW_OFFSET + 1) << POSITION_BITS).view(float)
    nodes = (chebyshev.chebpts2(6) + 1) / 2
    values = function(np.sqrt(edges[:-1, None] + np.diff(edges)[:, None] * nodes))
    values[np.abs(values) < 1e-100] = 0  # Denormal numbers would slow every later product.
    table = np.zeros((count + 2, 6))
    table[0, 0] = at_zero
    table[1:-1] = np.linalg.solve(polynomial.polyvander(nodes, 5), (values - values[:, :1]).T).T
    table[1:-1, 0] = values[:, 0]
    return table


def look_up(table: np.ndarray, distance: np.ndarray) -> np.ndarray:
    """Return the tabulated function at each distance."""
    bits = np.asarray(distance * distance).view(np.int64)
    rows = np.clip((bits >> POSITION_BITS) - ROW_OFFSET, 0, len(table) - 1)
    position = (bits & POSITION_MASK) * POSITION_SCALE
    columns = np.ascontiguousarray(table.T)
    result = columns[5].take(rows)
    for coefficients in columns[4::-1]:
        result *= position
        result += coefficients.take(rows)
    return result


@dataclass(frozen=True)
class Correlation(ABC):
    """`smoothness` is used only by the families that have `smoothness_bounds`.

    A costly family reads large arrays from a table, unless it is not `tabulated`.
    """

    smoothness: Any = None
    tabulated: bool = True
    smoothness_bounds: ClassVar[tuple[float, float] | None] = None
    # The distance, in ranges, at which the correlation has about died out.
    reach: ClassVar[float] = 1.0
    # The distances at which it is not smooth.
    kinks: ClassVar[tuple[float, ...]] = (0.0,)

    @abstractmethod
    def value(self, scaled: np.ndarray) -> np.ndarray:
        """Return the correlation at distances divided by the range."""

    @abstractmethod
    def slope(self, scaled: np.ndarray) -> np.ndarray:
        """Return its derivative with respect to log distance."""

    def shape_slope(self, scaled: np.ndarray) -> np.ndarray:
        """Return its derivative with respect to log smoothness."""
        return np.zeros_like(scaled)

    def bulk(self, function: str, scaled: np.ndarray) -> np.ndarray:
        """Evaluate one of the three functions above, by name, on a large array."""
        return getattr(self, function)(scaled)

    def value_and_slope(self, scaled: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Evaluate the first two on a large array."""
        return self.bulk("value", scaled), self.bulk("slope", scaled)

    def table(self, function: str) -> np.ndarray:
        """Return one of them in the form that compiled code reads."""
        return _table(self, function)


@functools.lru_cache(maxsize=12)
def _table(correlation: Correlation, function: str) -> np.ndarray:
    return tabulate(getattr(correlation, function), at_zero=float(function == "value"))


def _decay(exponent: np.ndarray) -> np.ndarray:
    """Return exp(−exponent), kept clear of the denormal numbers that slow linear algebra."""
    negated = -exponent
    if negated.min(initial=0) < -150:
        np.maximum(negated, -150.0, out=negated)
    return np.exp(negated, out=negated)


class _Spherical(Correlation):
    kinks = (0.0, 1.0)

    def value(self, scaled: np.ndarray) -> np.ndarray:
        inside = np.minimum(scaled, 1)
        result = inside * inside
        result -= 3
        result *= inside
        result *= 0.5
        result += 1
        return result

    def slope(self, scaled: np.ndarray) -> np.ndarray:
        inside = np.minimum(scaled, 1)
        return 1.5 * inside * (inside * inside - 1)


class _Exponential(Correlation):
    reach = 3.0

    def value(self, scaled: np.ndarray) -> np.ndarray:
        return _decay(scaled)

    def slope(self, scaled: np.ndarray) -> np.ndarray:
        return self.value_and_slope(scaled)[1]

    def value_and_slope(self, scaled: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        value = _decay(scaled)
        return value, -scaled * value


class _Gaussian(Correlation):
    reach = 1.7

    def value(self, scaled: np.ndarray) -> np.ndarray:
        return _decay(scaled * scaled)

    def slope(self, scaled: np.ndarray) -> np.ndarray:
        return -2 * scaled * scaled * _decay(scaled * scaled)


class _Cubic(Correlation):
    kinks = (0.0, 1.0)

    def value(self, scaled: np.ndarray) -> np.ndarray:
        inside = np.minimum(scaled, 1)
        squared = inside * inside
        return 1 + squared * (-7 + inside * (8.75 + squared * (-3.5 + 0.75 * squared)))

    def slope(self, scaled: np.ndarray) -> np.ndarray:
        inside = np.minimum(scaled, 1)
        squared = inside * inside
        return squared * (-14 + inside * (26.25 + squared * (-17.5 + 5.25 * squared)))


class _Stable(Correlation):
    smoothness_bounds = (0.2, 2.0)
    reach = 3.0

    def value(self, scaled: np.ndarray) -> np.ndarray:
        return _decay(scaled**self.smoothness)

    def slope(self, scaled: np.ndarray) -> np.ndarray:
        powered = scaled**self.smoothness
        return -self.smoothness * powered * _decay(powered)

    def shape_slope(self, scaled: np.ndarray) -> np.ndarray:
        return special.xlogy(self.slope(scaled), scaled)


class _Matern(Correlation):
    smoothness_bounds = (0.1, 5.0)
    reach = 3.0

    def value(self, scaled: np.ndarray) -> np.ndarray:
        return self._bessel_term(scaled, self.smoothness, self.smoothness, at_zero=1.0)

    def slope(self, scaled: np.ndarray) -> np.ndarray:
        return -self._bessel_term(scaled, self.smoothness + 1, self.smoothness - 1, at_zero=0.0)

    def shape_slope(self, scaled: np.ndarray) -> np.ndarray:
        # A Bessel function's derivative in its order has no closed form.
        step = 1e-4
        above, below = (
            _Matern(self.smoothness * np.exp(change)).value(scaled) for change in (step, -step)
        )
        return (above - below) / (2 * step)

    def bulk(self, function: str, scaled: np.ndarray) -> np.ndarray:
        if not self.tabulated:
            return super().bulk(function, scaled)
        return look_up(self.table(function), scaled)

    def _bessel_term(
        self, scaled: np.ndarray, power: float, order: float, at_zero: float
    ) -> np.ndarray:
        result = np.where(scaled < 1, at_zero, 0.0)
        # Outside these distances the term equals its limit in double precision.
        live = (scaled > 1e-9 ** (1 / min(self.smoothness, 1))) & (scaled < 150)
        constant = 2 ** (1 - self.smoothness) / special.gamma(self.smoothness)
        result[live] = constant * scaled[live] ** power * special.kv(order, scaled[live])
        return result


CORRELATIONS: dict[str, type[Correlation]] = {
    "spherical": _Spherical,
    "exponential": _Exponential,
    "gaussian": _Gaussian,
    "matern": _Matern,
    "cubic": _Cubic,
    "stable": _Stable,
}
