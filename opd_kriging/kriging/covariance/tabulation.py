"""Functions of distance as piecewise quintics, for code that cannot afford to call them.

The pieces follow the floating-point layout of the squared distance: its exponent and top mantissa
bits index the piece, and the other bits give the position in it. A look-up takes no logarithm and
no square root, and is good to about 1e-11. The kink of a compact model, at 1, is a piece's edge.
"""

from collections.abc import Callable

import numpy as np
from numpy.polynomial import chebyshev, polynomial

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
