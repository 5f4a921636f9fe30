"""Which bin of the semivariogram each distance belongs to."""

from dataclasses import dataclass

import numpy as np

from ...covariance import skgstat_bridge

_FEWEST_BINS = 4
# Fewer neighbours than this in the first bins are nests of a few samples, which need no finer ones.
_NEIGHBORS_IN_A_CLUSTER = 6
# The longest pairs of a cluster join its edges, and mislead as they do in a whole survey.
_SHARE_OF_A_CLUSTER = 2 / 3
_MOST_REFINEMENTS = 3


@dataclass(frozen=True)
class LagOptions:
    """How pairs of sites are binned and summarised.

    Unless `refined`, the bins ignore clusters and unequal errors, as in the oldest saved models.
    """

    n_lags: int
    max_lag: float | None
    binning: str
    semivariance_estimator: str
    seed: int
    refined: bool = True


def lag_bins(
    distances: np.ndarray, extent: float, site_count: int, options: LagOptions
) -> np.ndarray:
    """Return the bin of each distance: gstat's by default, unless they would hide the structure."""
    bins = bin_numbers(distances, options.max_lag or extent / 3, options)
    if options.max_lag is None:
        refinable = options.refined and options.binning == "even"
        finer = _split_clusters(distances, bins, site_count, options) if refinable else bins
        if finer is bins and _filled(bins) < min(_FEWEST_BINS, options.n_lags):
            return bin_numbers(distances, float(distances.max()), options)
        return finer
    if not _filled(bins):
        raise ValueError(
            f"No two sites are within max_lag={options.max_lag}; the closest are "
            f"{distances[distances > 0].min():.6g} apart. It is a distance, not a fraction."
        )
    return bins


def bin_numbers(distances: np.ndarray, max_lag: float, options: LagOptions) -> np.ndarray:
    """Return the bin of each distance, or −1 for those that are zero or too long."""
    # On a regular grid many distances lie on an edge, and rounding must not pick their side.
    shortened = distances * (1 - 1e-9)
    inside = (distances > 0) & (shortened <= max_lag)
    bins = np.full(len(distances), -1)
    if options.binning == "even":
        bins[inside] = shortened[inside] * (options.n_lags / max_lag)
    elif inside.any():
        edges = skgstat_bridge.lag_edges(options.binning, distances[inside], options.n_lags)
        bins[inside] = np.searchsorted(edges, shortened[inside])
    return bins


def _split_clusters(
    distances: np.ndarray, bins: np.ndarray, site_count: int, options: LagOptions
) -> np.ndarray:
    """Shorten the lags for as long as the first bin or two swallow whole clusters.

    Among scattered sites, and even along a line, pairs grow no rarer with distance. So bins that
    hold more pairs than twice as many bins after them have reached the edge of the clusters.
    """
    fewest = _NEIGHBORS_IN_A_CLUSTER * len(distances) / max(site_count - 1, 1)
    for _ in range(_MOST_REFINEMENTS * (options.n_lags >= 6)):
        within = np.cumsum(np.bincount(bins + 1, minlength=7)[1:7])
        swallowing = [
            count for count in (1, 2) if within[count - 1] > max(within[3 * count - 1] / 2, fewest)
        ]
        if not swallowing:
            break
        near = (bins >= 0) & (bins < swallowing[-1])
        bins = bin_numbers(distances, np.quantile(distances[near], _SHARE_OF_A_CLUSTER), options)
    return bins


def _filled(bins: np.ndarray) -> int:
    return int(np.count_nonzero(np.bincount(bins + 1)[1:]))
