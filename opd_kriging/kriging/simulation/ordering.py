"""Order points from coarse to fine, so that each has predecessors on all sides.

In a random order, a lone point beside a crowd comes late and sees only the crowd.
"""

import numpy as np

_SPREAD_HEAD = 1000
_GROWTH = 1.3


def coarse_to_fine(points: np.ndarray, leading: np.ndarray) -> tuple[np.ndarray, list[int]]:
    """Return an order of the points that starts with `leading`, and where each stage ends."""
    ends = [min(len(leading) + _SPREAD_HEAD, len(points))]
    while ends[-1] < len(points):
        ends.append(min(int(ends[-1] * _GROWTH), len(points)))
    codes = _morton_codes(points)
    codes[leading] = -1
    along = np.argsort(codes, kind="stable")[len(leading) :]
    # The highest bit in which a code differs from the one before tells the largest box that the
    # point is the first of. Among boxes of one size the order is random.
    changes = codes[along] ^ np.roll(codes[along], 1)
    sizes = np.frexp(changes.astype(float))[1] + np.random.default_rng(0).random(len(along))
    stages = np.empty(len(along), dtype=np.int8)
    stages[np.argsort(-sizes)] = np.repeat(np.arange(len(ends)), np.diff([len(leading), *ends]))
    # Within a stage, points that are close in space are close in memory.
    return np.r_[leading, along[np.argsort(stages, kind="stable")]], ends


def _morton_codes(points: np.ndarray) -> np.ndarray:
    """Return numbers whose bits say in which half a point lies, each time space is halved."""
    bits, extent = 52 // points.shape[1], np.ptp(points, axis=0).max() or 1.0
    cells = ((points - points.min(axis=0)) / extent * (2**bits - 1)).astype(np.int64).T.copy()
    codes = np.zeros(len(points), dtype=np.int64)
    for bit in range(bits - 1, -1, -1):
        for axis in cells:
            codes <<= 1
            codes |= (axis >> bit) & 1
    return codes
