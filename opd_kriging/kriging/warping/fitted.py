"""Learn the one warp that points use: its slopes for a given covariance, and its upper tail.

The warp is learnt with the covariance, by likelihood, as in Snelson, Rasmussen and Ghahramani
(2004). The broken line, its penalty and the limits on its tail are our own.
"""

import numpy as np
from scipy import optimize
from scipy.special import log_ndtr, ndtr

from ...warp import Warp
from .. import newton
from ..gaussian import Moments
from ..priors import Priors
from ..solvers.interface import Solver
from ..survey import Survey
from ..trend import triangle_of

_PIECES = 7
_OUTER_SHARE = 0.02
_LOW_SHARE = 0.1
_FEWEST_VALUES = 20
_LARGEST_LOG_SLOPE = 2.5
_STEEPEST_TAIL = 100.0


def knots_of(logs: Survey) -> np.ndarray | None:
    """Return where the pieces meet, with both ends, or None if too few values differ."""
    values = logs.values[logs.censoring == 0]
    low, high = np.quantile(values, [_OUTER_SHARE, 1 - _OUTER_SHARE])
    if len(np.unique(values)) < _FEWEST_VALUES or high - low < 1e-6:
        return None
    return np.linspace(low, high, _PIECES + 1)


def likeliest_warp(
    logs: Survey,
    knots: np.ndarray,
    regression: np.ndarray,
    solver: Solver,
    squared_error: float,
    priors: Priors,
) -> Warp:
    """Return the warp of greatest penalised likelihood, whose slopes have a geometric mean of 1.

    The Jacobian is then 1, so that deviances under any two warps can be compared. `regression`
    holds the trend's basis, and last the part of the response that no warp changes.
    """
    measured = logs.values[logs.censoring == 0]
    ramps = _ramps(logs.values, knots)
    centres = ramps[logs.censoring == 0].mean(axis=0)
    columns = np.column_stack(
        [regression[:, :-1], ramps - centres, regression[:, -1] + measured.mean()]
    )
    width = regression.shape[1] - 1
    triangle = triangle_of(solver.whiten(columns)[0])[width:, width:]
    gram = triangle.T @ triangle
    # A value on a bend, as many tied ones may be, counts for both sides.
    pieces = [
        np.searchsorted(knots[1:-1], measured),
        np.searchsorted(knots[1:-1], measured, "right"),
    ]
    counts = np.bincount(np.concatenate(pieces), minlength=_PIECES)
    centring = np.eye(_PIECES) - counts / counts.sum()
    steps = np.diff(np.eye(_PIECES), axis=0)
    penalty = priors.warp_roughness * steps.T @ steps

    def objective(free: np.ndarray) -> newton.Value:
        slopes = np.append(np.exp(centring @ free), 1)
        pull = gram @ slopes
        squares = slopes @ pull

        def derivatives() -> tuple[np.ndarray, np.ndarray]:
            moved, weight = slopes[:-1, None] * centring, 2 * squared_error / squares
            bends = moved.T @ gram[:-1, :-1] @ moved
            bends += (moved.T * np.maximum(pull[:-1], 0)) @ centring
            return weight * pull[:-1] @ moved + 2 * penalty @ free, weight * bends + 2 * penalty

        # The logarithm allows for the sill that will follow the new slopes.
        return newton.Value(squared_error * np.log(squares) + free @ penalty @ free, derivatives)

    limit = np.full(_PIECES, _LARGEST_LOG_SLOPE)
    stopping = newton.Stopping(0.0, 1e-13 * squared_error, max_iter=100)
    found = newton.minimise(objective, np.zeros(_PIECES), -limit, limit, stopping)
    slopes = np.exp(centring @ found.vector)
    return Warp(knots, (_ramps(knots, knots) - centres) @ slopes + measured.mean())


def with_tame_top(warp: Warp, logs: Survey, priors: Priors) -> Warp:
    """Let log Y rise no faster than on average above nearly all samples.

    The top piece rests on a few values, and large λ would lean on it far beyond them.
    """
    top = np.quantile(logs.values[logs.censoring == 0], 1 - priors.top_share)
    if (warp.slopes[np.r_[warp.logs[1:-1], np.inf] > top] >= 1).all():
        return warp
    kept = warp.logs[:-1]
    points = np.r_[kept[kept < top - 1e-6], top, kept[kept > top + 1e-6], warp.logs[-1] + 1]
    rises = np.diff(warp.forward(points))
    rises = np.where(points[1:] > top, np.maximum(rises, np.diff(points)), rises)
    return Warp(points, warp.forward(points[:1]) + np.r_[0, np.cumsum(rises)])


def with_bounded_tail(warp: Warp, logs: Survey, far: Moments, priors: Priors) -> Warp:
    """Steepen the warp beyond the largest sample, if the mean would otherwise lie mostly there.

    No sample bears on that slope, so the likelihood stays as it is. It matters when the sill is
    huge, as it is when a few large values stand among many non-detects.
    """
    top, means, variances = logs.values.max(), far.mean, far.variance
    if (logs.censoring > 0).any():
        return warp
    margins = means - warp.forward(top)
    scores, deviations = margins / np.sqrt(variances), np.sqrt(variances)
    allowed = priors.unseen_share * np.mean(np.exp(logs.values - top) * (logs.censoring == 0))

    def surplus(rise: float) -> float:
        """Return how far the mean excess over the largest sample, in units of it, is too large."""
        beyond = rise * margins + rise**2 * variances / 2 + log_ndtr(scores + rise * deviations)
        return float(np.mean(np.exp(np.minimum(beyond, 50)) - ndtr(scores)) - allowed)

    rise, least = 1 / warp.slopes[-1], 1 / _STEEPEST_TAIL
    if surplus(rise) <= 0:
        return warp
    rise = least if surplus(least) >= 0 else optimize.brentq(surplus, least, rise)
    inner = warp.logs[1:-1]
    points = np.r_[logs.values.min() - 1, inner[inner < top - 1e-6], top]
    warped = warp.forward(points)
    return Warp(np.r_[points, top + 1], np.r_[warped, warped[-1] + 1 / rise])


def with_short_tail(warp: Warp, logs: Survey, share: float, priors: Priors) -> Warp:
    """Steepen a small survey's warp well beyond the largest sample, by this `share` of the most.

    Otherwise the wider variances of its posterior would carry the mean, and still more the
    prediction at a large λ, out along a tail that is a guess.
    """
    slope = priors.short_tail_slope**share
    if slope <= max(warp.slopes[-1], 1) or (logs.censoring > 0).any():
        return warp
    start = logs.values.max() + np.log(priors.short_tail_start)
    points = np.unique(np.r_[logs.values.min() - 1, warp.logs[1:-1], start])
    warped = warp.forward(points)
    return Warp(np.r_[points, points[-1] + 1], np.r_[warped, warped[-1] + slope])


def robust_scale(logs: np.ndarray, priors: Priors) -> tuple[float, float]:
    """Return the median and a deviation, which a few very low values do not raise."""
    floor, low, middle, high = np.quantile(logs, [_LOW_SHARE, 0.25, 0.5, 0.75])
    spread = (high - low) / 1.349
    deviation = np.maximum(logs, min(middle - priors.low_fence * spread, floor)).std()
    return float(middle), float(max(spread, deviation / 2, 1e-6))


def with_low_values_drawn_in(warp: Warp, logs: np.ndarray, priors: Priors) -> Warp:
    """Flatten a warp below the bulk of the logs, if a few of them lie far out.

    A Gaussian field would answer one very clean sample with a larger sill, and so a higher mean.
    """
    middle, spread = robust_scale(logs, priors)
    outlying = logs < middle - priors.low_fence * spread
    if not 0 < outlying.sum() <= np.ceil(_LOW_SHARE * len(logs)):
        return warp
    lowest, edge = logs.min(), logs[~outlying].min()
    below, at, centre, above = warp.forward(np.array([lowest, edge, middle, middle + spread]))
    if at - below <= (allowed := (above - centre) / 4):
        return warp
    points = np.r_[edge, warp.logs[1:-1][warp.logs[1:-1] > edge + 1e-6]]
    points = np.r_[points, points[-1] + 1]
    return Warp(
        np.r_[lowest - 1, lowest, points],
        np.r_[at - allowed - 1, at - allowed, warp.forward(points)],
    )


def _ramps(values: np.ndarray, knots: np.ndarray) -> np.ndarray:
    """Return how far each value has come along each piece. The outer pieces have no end."""
    lows, highs = np.r_[-np.inf, knots[1:-1]], np.r_[knots[1:-1], np.inf]
    return np.clip(values[:, None], lows, highs) - knots[:-1]
