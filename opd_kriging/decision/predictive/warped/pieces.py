"""Power moments of Y, as sums over the pieces of the warp.

With Z the normal score of W, X = log(Y/median) is `offset + scale·Z` on each piece. Weighting a
piece by exp(power·X) leaves it a truncated normal. Arrays have the shape (pieces, rows).
"""

import copy
from typing import Self

import numpy as np
from scipy.special import erfcx, exprel, ndtr

from ....warp import Warp
from ...numerics.batches import in_batches
from ..log_normal.intervals import LEAST_DEVIATION

BATCH = 1536
# Stands for an infinite score, and can be raised to the fourth power.
_FAR = 1e60
# Up to twice this score, a normal tail is an ordinary double.
_NEAR = 15.0
# Below this change of power·scale, three cumulants beat a difference of logarithms.
_SERIES_TILT = 1e-3


def bends(warp: Warp) -> np.ndarray:
    """Return the values of W at which the slope changes."""
    return warp.warped[1:-1]


class Pieces:
    """The law of X in each row, or its part `within` two scores."""

    def __init__(
        self,
        warp: Warp,
        mean: np.ndarray,
        deviation: np.ndarray,
        within: tuple[np.ndarray, np.ndarray] | None = None,
    ) -> None:
        deviation = np.maximum(deviation, LEAST_DEVIATION)
        self.slopes = 1 / warp.slopes
        lines = warp.logs[:-1, None] + self.slopes[:, None] * (mean - warp.warped[:-1, None])
        piece = (mean > bends(warp)[:, None]).sum(axis=0)
        self.log_median = lines[piece, np.arange(len(mean))]
        self.offset, self.scale = lines - self.log_median, np.outer(self.slopes, deviation)
        self.edges = (warp.warped[:, None] - mean) / deviation
        self.edges[0], self.edges[-1] = -_FAR, _FAR
        # Probabilities are kept relative to the density at this score, so that none underflows.
        self.anchor = np.zeros(len(mean))
        if within is not None:
            self.edges = np.clip(self.edges, *within)
            self.anchor = np.clip(0, *within)

    def tilted(self, power: np.ndarray | float) -> "Tilted":
        """Return the law weighted by exp(power·X)."""
        return Tilted(self, power)

    def log_power_mean(self, power: np.ndarray | float) -> np.ndarray:
        """Return log E(exp(power·X))/power, which is E(X) at 0."""
        return self._chord(0.0, power)

    def log_power_mean_and_slope(self, power: np.ndarray | float) -> tuple[np.ndarray, np.ndarray]:
        """Return log δ, and its derivative with respect to the mean of W."""
        tilted = self.tilted(power)
        log_mean = self._chord(0.0, power, tilted.log_total)
        return self.log_median + log_mean, self.slopes @ tilted.shares()

    def expected_loss(
        self, lam: np.ndarray, log_mean: np.ndarray, log_opd: np.ndarray
    ) -> np.ndarray:
        """Return (δ − E(Y))/λ, given `log_power_mean` at the powers 1 and λ + 1."""
        near = np.abs(lam) < 0.01
        rate = (log_opd - log_mean) / np.where(near, 1, lam)
        if near.any():
            chord = self._rows(near)._chord(1.0, lam[near])
            rate[near] = (chord - log_mean[near]) / (lam[near] + 1)
        return np.exp(self.log_median + log_mean) * np.maximum(rate, 0) * exprel(lam * rate)

    def squared_variation(self, log_mean: np.ndarray) -> np.ndarray:
        """Return Var(Y)/E(Y)², given `log_power_mean` at the power 1."""
        return np.expm1(2 * np.maximum(self.log_power_mean(2.0) - log_mean, 0))

    def _chord(
        self, start: float, step: np.ndarray | float, end: np.ndarray | None = None
    ) -> np.ndarray:
        """Return the slope of log E(exp(power·X)) from the power `start` over a `step`."""
        step = np.broadcast_to(step, self.log_median.shape)
        small = np.abs(step) * self.scale[self.slopes.argmax()] < _SERIES_TILT
        chord = np.empty(len(step))
        if not small.all():
            end = self.tilted(start + step).log_total if end is None else end
            rise = end - self.tilted(start).log_total if start else end
            chord = rise / np.where(small, 1, step)
        if small.any():
            mean, variance, third = self._rows(small).tilted(start).cumulants()
            chord[small] = mean + step[small] * (variance / 2 + step[small] * third / 6)
        return chord

    def _rows(self, mask: np.ndarray) -> Self:
        if mask.all():
            return self
        subset = copy.copy(self)
        for name in ("log_median", "offset", "scale", "edges", "anchor"):
            setattr(subset, name, getattr(self, name)[..., mask])
        return subset


class Tilted:
    """On each piece Z − `shift` is a standard normal between `lower` and `upper`.

    A piece's `mass` and the `heights` at its ends are relative to its highest point, which keeps
    them precise however far out in the tail it lies. `peak` is the weight of that point.
    """

    def __init__(self, pieces: Pieces, power: np.ndarray | float) -> None:
        self.pieces, self.shift = pieces, power * pieces.scale
        first, last = pieces.edges[:-1], pieces.edges[1:]
        self.lower, self.upper = first - self.shift, last - self.shift
        mode = np.minimum(np.maximum(self.shift, first), last)
        nearest = mode - self.shift
        self._mode, self._nearest = mode, nearest
        exponent = power * pieces.offset + self.shift * mode
        exponent -= (mode - pieces.anchor) * (mode + pieces.anchor) / 2
        exponent[first == last] = -np.inf
        top = exponent.max(axis=0)
        self.peak = _exp(exponent - top)
        below, above = self._tails()
        self.mass = np.where(nearest == 0, 1 - below - above, np.abs(below - above))
        self.total = (self.peak * self.mass).sum(axis=0)
        self.log_total = top + np.log(self.total)

    def heights(self, which: np.ndarray | slice = slice(None)) -> list[np.ndarray]:
        """Return the density at the lower and upper end of each piece."""
        mode, nearest, edges = self._mode[which], self._nearest[which], self.pieces.edges
        return [
            _exp((mode - edge[which]) * (nearest + end[which]) / 2)
            for edge, end in ((edges[:-1], self.lower), (edges[1:], self.upper))
        ]

    def shares(self) -> np.ndarray:
        """Return the probability of each piece."""
        return self.peak * self.mass / self.total

    def cumulants(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the mean, variance and third central moment of X."""
        weight, scale = self.peak / self.total, self.pieces.scale
        left, right = (weight * height / np.sqrt(2 * np.pi) for height in self.heights())
        share, first = weight * self.mass, left - right
        left, right = left * self.lower, right * self.upper
        second = share + left - right
        third = 2 * first + left * self.lower - right * self.upper
        first, second, third = scale * first, scale**2 * second, scale**2 * scale * third
        centre = self.pieces.offset + scale * self.shift
        mean = (centre * share + first).sum(axis=0)
        gap = centre - mean
        return (
            mean,
            (second + gap * (2 * first + gap * share)).sum(axis=0),
            (third + gap * (3 * second + gap * (3 * first + gap * share))).sum(axis=0),
        )

    def _tails(self) -> list[np.ndarray]:
        """Return the normal tail beyond each end. erfcx is slow, so it is kept for far pieces."""
        ends, square = (np.abs(self.lower), np.abs(self.upper)), self._nearest**2
        lift = np.exp(np.minimum(square, _NEAR**2) / 2)
        tails = [ndtr(-np.minimum(end, 2 * _NEAR)) * lift for end in ends]
        if (far := (square > _NEAR**2) & (self.peak > 0)).any():
            for tail, end, height in zip(tails, ends, self.heights(far), strict=True):
                tail[far] = height * erfcx(end[far] * np.sqrt(0.5)) / 2
        return tails


def log_predictor(
    warp: Warp, mean: np.ndarray, deviation: np.ndarray, lam: np.ndarray | float
) -> np.ndarray:
    """Return log δ."""

    def batch(mean: np.ndarray, deviation: np.ndarray, lam: np.ndarray) -> np.ndarray:
        pieces = Pieces(warp, mean, deviation)
        return pieces.log_median + pieces.log_power_mean(lam + 1)

    return in_batches(batch, BATCH, *np.broadcast_arrays(mean, deviation, lam))


def _exp(exponent: np.ndarray) -> np.ndarray:
    """Return exp, with 0 for what is negligible: results near underflow are slow to work with."""
    return np.exp(np.maximum(exponent, -200)) * (exponent > -200)
