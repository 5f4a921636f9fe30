"""The empirical semivariogram, by the robust estimator of Cressie and Hawkins (1980).

The bins are gstat's. Finer bins for clustered surveys, and the allowance for unequal measurement
errors, are our own.
"""

from dataclasses import dataclass, replace

import numpy as np

from .. import geometry
from ..covariance import skgstat_bridge
from ..covariance.process import Process
from ..survey import Survey

_FEWEST_BINS = 4
# Fewer neighbours than this in the first bins are nests of a few samples, which need no finer ones.
_NEIGHBORS_IN_A_CLUSTER = 6
# The longest pairs of a cluster join its edges, and mislead as they do in a whole survey.
_SHARE_OF_A_CLUSTER = 2 / 3
_MOST_REFINEMENTS = 3
# Every pair of 2,000 samples. Larger surveys use this many pairs drawn at random.
MOST_PAIRS = 2_000_000
_SECTORS = 4
_SLICE_EDGES = 2.0 ** np.arange(-6, -1)
_REPRESENTATIVES = 64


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


class LagBins:
    """Pairs of sites in bins, set up once for all the residuals that a fit goes through.

    The model's anisotropy is undone first, so that distances are along the major axis. If
    `directional`, the bins are split instead: `azimuths` names the sector (NaN for the vertical
    one), and `separations` holds an even sample of each bin's pairs to average a model over.

    Every semivariance includes one measurement-error variance, `error`, whatever its pairs' own.
    """

    def __init__(
        self,
        survey: Survey,
        model: Process,
        options: LagOptions,
        directional: bool,
        for_fit: bool = False,
    ) -> None:
        self.estimator, sites = options.semivariance_estimator, survey.sites
        first, second = _pairs(len(sites), options.seed)
        if not directional:
            axes = replace(model.structures[0], range=1.0).axes(sites.shape[1])
            sites = geometry.along_axes(sites, axes)
        separations = np.array([column[first] - column[second] for column in sites.T])
        layered = directional and model.is_layered() and np.ptp(sites[:, -1]) > 0
        # The third coordinate may have other units, and then no distance can include it.
        flat = survey.horizontal if layered and options.refined else survey
        spans = separations[: flat.sites.shape[1]]
        distances = np.sqrt(np.einsum("ij,ij->j", spans, spans))

        bins = lag_bins(distances, flat.extent, len(sites), options)
        sectors, slices = np.zeros_like(bins), np.zeros_like(bins)
        if directional:
            bearing = np.arctan2(separations[0], separations[1])
            sectors = np.round(bearing * _SECTORS / np.pi + 1e-9).astype(int) % _SECTORS
        if layered:
            # Surveys are thin, so steepness and vertical lags are judged against their depth.
            rise, run = np.abs(separations[-1]), np.linalg.norm(separations[:-1], axis=0)
            depth = np.ptp(sites[:, -1])
            steep = rise * survey.horizontal.extent > 3 * run * depth
            sectors[steep], distances[steep] = _SECTORS, rise[steep]
            bins[steep] = bin_numbers(rise[steep], depth / 2, options)
            if for_fit:  # The few pairs that are close on the other axis would be drowned out.
                across = np.where(steep, run / survey.horizontal.extent, rise / depth)
                slices = np.searchsorted(_SLICE_EDGES, across)

        used = np.flatnonzero(bins >= 0)
        width = bins.max() + 1
        stride = width * (slices.max() + 1)
        cells = sectors[used] * stride + slices[used] * width + bins[used]
        occupied = np.bincount(cells) > 0
        self.bins = (np.cumsum(occupied) - 1)[cells]
        self.first, self.second = first[used], second[used]
        self.counts = np.bincount(self.bins)
        self.distances = self._mean(distances[used])
        errors, self.mean_error = survey.noise, survey.error_in_nugget
        self.error, self._pair_errors = self.mean_error, None
        if options.refined and np.ptp(errors):
            self.error = float(np.quantile(errors, 0.25))  # The precise rows say the most.
            self._pair_errors = (errors[self.first] + errors[self.second]) / 2
        self.azimuths = self.separations = None
        if directional:
            sector = np.flatnonzero(occupied) // stride
            self.azimuths = np.where(sector == _SECTORS, np.nan, sector * 180 / _SECTORS)
            shares = (np.arange(_REPRESENTATIVES) + 0.5) / _REPRESENTATIVES
            ranks = np.cumsum(self.counts)[:, None] - np.outer(self.counts, shares)
            chosen = used[np.argsort(self.bins, kind="stable")][ranks.astype(int)]
            self.separations = separations.T[chosen]

    def semivariances(self, residuals: np.ndarray) -> np.ndarray:
        """Return the semivariance in each bin."""
        differences = np.abs(residuals[self.first] - residuals[self.second])
        if self._pair_errors is None:
            return self._estimate(differences)
        # A pair's variance is the bin's own plus its errors. Each is scaled to the variance that
        # it would have with `error`, and the secant method finds where that is consistent.
        latest = self._estimate(differences)
        floor, previous, earlier_gap = self.error + 1e-3 * latest + 1e-300, latest, None
        for _ in range(30):
            total = np.maximum(latest, floor)[self.bins]
            ratios = total / (total - self.error + self._pair_errors)
            gap = self._estimate(differences * np.sqrt(ratios), ratios**2) - latest
            step = gap
            if earlier_gap is not None:
                slope = (earlier_gap - gap) / np.where(
                    latest == previous, np.inf, latest - previous
                )
                step = gap / np.clip(slope, 0.25, 2)
            previous, earlier_gap, latest = latest, gap, np.maximum(latest + step, latest / 10)
            if (np.abs(gap) <= 1e-9 * latest).all():
                break
        return latest

    def table(self, residuals: np.ndarray) -> dict[str, np.ndarray]:
        """Return the columns of `variogram_`."""
        return {
            "n_pairs": self.counts,
            "distance": self.distances,
            "semivariance": self.semivariances(residuals) + (self.mean_error - self.error),
            **({} if self.azimuths is None else {"azimuth": self.azimuths}),
        }

    def _estimate(self, differences: np.ndarray, weights: np.ndarray | None = None) -> np.ndarray:
        """Apply the estimator. Cressie's also takes weights, so that noisy pairs count for less."""
        if self.estimator != "cressie":
            ordered = differences[np.argsort(self.bins, kind="stable")]
            groups = np.split(ordered, np.cumsum(self.counts)[:-1])
            return skgstat_bridge.semivariances(self.estimator, groups)
        roots, counts = np.sqrt(differences), self.counts
        if weights is not None:
            weights = weights / self._mean(weights)[self.bins]
            roots, counts = roots * weights, counts / self._mean(weights**2)
        return self._mean(roots) ** 4 / (2 * (0.457 + 0.494 / counts))

    def _mean(self, values: np.ndarray) -> np.ndarray:
        return np.bincount(self.bins, values) / self.counts


def _pairs(count: int, seed: int) -> tuple[np.ndarray, ...]:
    if count * (count - 1) // 2 <= MOST_PAIRS:
        return np.triu_indices(count, 1)
    return tuple(np.random.default_rng(seed).integers(count, size=(2, MOST_PAIRS)))
