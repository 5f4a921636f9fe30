"""Exchange with scikit-gstat, which is imported only when one of these functions needs it."""

import math
import sys
from typing import Any

import numpy as np

from ...alerts import WarningKind, warn
from .families import FAMILIES, Covariance

BINNING_RULES = ("even", "uniform", "kmeans", "ward", "sturges", "scott", "fd", "sqrt", "doane")
SEMIVARIANCE_ESTIMATORS = ("cressie", "matheron", "dowd")
# Clustering takes time or memory quadratic in the number of distances.
_MOST_CLUSTERED = 3000
_SAME_LOG = 1e-6


def is_skgstat_variogram(candidate: object) -> bool:
    """Tell whether `candidate` is a `skgstat.Variogram`."""
    return "skgstat" in sys.modules and isinstance(candidate, sys.modules["skgstat"].Variogram)


def from_skgstat(variogram: Any, metric: str = "euclidean") -> Covariance:
    """Return the covariance with the same curve, with every parameter held."""
    described = variogram.describe()
    name = described["model"]
    if name not in FAMILIES or "effective_range" not in described:
        raise ValueError(
            f"The skgstat model {described['params']['model']!r} has no counterpart here. "
            f"Fit a single one of {tuple(FAMILIES)}."
        )
    if described["dist_func"] != "euclidean" or hasattr(variogram, "azimuth"):
        raise ValueError(
            "Only an omnidirectional skgstat.Variogram with dist_func='euclidean' can be "
            "converted. For anisotropy, give a covariance object an azimuth and a minor_ratio."
        )
    if metric == "geographic" and variogram.coordinates.shape[1] < 3:
        warn(
            "The range of the skgstat.Variogram is read as kilometres. If it was fitted on "
            "degrees, start from to_skgstat(), whose coordinates are in kilometres.",
            WarningKind.ARGUMENT,
        )
    # The curve comes from these numbers, whereas `describe` can leave a manual nugget out.
    shaped = name in ("stable", "matern")
    effective_range, sill, *rest = map(float, variogram.cof)
    smoothness = rest.pop(0) if shaped else 1.0
    # scikit-gstat reports effective ranges.
    divisor = {
        "exponential": 3,
        "gaussian": 2,
        "stable": 3 ** (1 / smoothness),
        "matern": 4 * math.sqrt(smoothness),
    }.get(name, 1)
    return FAMILIES[name](
        partial_sill=sill,
        range=effective_range / divisor,
        nugget=rest[0] if rest else 0.0,
        **({"smoothness": smoothness} if shaped else {}),
    )


def warn_of_other_scale(covariance: Any, values: np.ndarray) -> None:
    """Warn if `covariance` is a skgstat.Variogram of these values in another base of logarithm.

    It may be of their residuals, in the same order, or of any of them in any order.
    """
    if not is_skgstat_variogram(covariance):
        return
    theirs, logs = np.asarray(covariance.values, dtype=float), np.log(values)
    if theirs.ndim != 1 or not np.ptp(theirs) or not np.ptp(logs):
        return
    # Against its own least-squares residuals, log y has a slope of 1.
    slope = np.nan
    if len(theirs) == len(logs) and np.corrcoef(theirs, logs)[0, 1] > 4 / math.sqrt(len(logs) + 16):
        slope = np.polyfit(theirs, logs, 1)[0]
    ordered = np.sort(logs)

    def share_found(scale: float) -> float:
        nearest = ordered[np.searchsorted(ordered[:-1], theirs * scale - _SAME_LOG)]
        return float(np.mean(np.abs(nearest - theirs * scale) <= _SAME_LOG))

    for base in (10, 2):
        scale = math.log(base)
        if abs(slope / scale - 1) < 0.02 or share_found(scale) > max(0.9, share_found(1)):
            warn(
                f"The skgstat.Variogram seems to be of log{base} y, but the model takes natural "
                f"logs, for which its sill and nugget must be {scale**2:.3g} times as large. They "
                "are used as they are, which makes every interval wrong. Make it from np.log(y).",
                WarningKind.COVARIANCE,
            )


def to_skgstat(sites: np.ndarray, residuals: np.ndarray, max_lag: float, **options: Any) -> Any:
    """Return a `skgstat.Variogram` of the residuals."""
    import skgstat

    # scikit-gstat reads a maxlag below 1 as a fraction of the largest distance.
    if max_lag < 1:
        from scipy.spatial.distance import pdist

        max_lag = min(max_lag / pdist(sites).max(), 1 - 1e-12)
    return skgstat.Variogram(sites, residuals, **{"maxlag": max_lag} | options)


def lag_edges(rule: str, distances: np.ndarray, n_lags: int) -> np.ndarray:
    """Return the upper bin edges that a scikit-gstat rule gives for these distances."""
    from skgstat import binning

    if rule == "uniform":
        return binning.uniform_count_lags(distances, n_lags, None)[0]
    if rule in ("kmeans", "ward"):
        thinned = np.sort(distances)[:: -(-len(distances) // _MOST_CLUSTERED)]
        return getattr(binning, rule)(thinned, min(n_lags, len(np.unique(thinned))), None)[0]
    return binning.auto_derived_lags(distances, rule, None)[0]


def semivariances(estimator: str, differences: list[np.ndarray]) -> np.ndarray:
    """Apply a scikit-gstat estimator to the absolute differences in each bin."""
    from skgstat import estimators

    return np.array([getattr(estimators, estimator)(group) for group in differences])
