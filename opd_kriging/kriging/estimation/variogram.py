"""The empirical semivariogram."""

from dataclasses import dataclass, replace

import numpy as np

from .. import geometry
from ..covariance import skgstat_bridge
from ..covariance.process import Process

# Every pair of 2,000 samples. Larger surveys use this many pairs drawn at random.
MOST_PAIRS = 2_000_000
_SECTORS = 4
_FEWEST_BINS = 4
_REPRESENTATIVES = 64


@dataclass(frozen=True)
class LagOptions:
    """How pairs of sites are binned and summarised."""

    n_lags: int
    max_lag: float | None
    binning: str
    semivariance_estimator: str
    seed: int


class LagBins:
    """Pairs of sites in bins, set up once for all the residuals that a fit goes through.

    The model's anisotropy is undone first, so that distances are along the major axis. If
    `directional`, the bins are split instead: `azimuths` names the sector (NaN for the vertical
    one), and `separations` holds an even sample of each bin's pairs to average a model over.
    """

    def __init__(
        self, sites: np.ndarray, model: Process, options: LagOptions, directional: bool
    ) -> None:
        self.estimator = options.semivariance_estimator
        max_lag = options.max_lag or geometry.diagonal(sites) / 3
        first, second = _pairs(len(sites), options.seed)
        if not directional:
            sites = geometry.along_axes(
                sites, replace(model.structures[0], range=1.0).axes(sites.shape[1])
            )
        separations = np.array([column[first] - column[second] for column in sites.T])
        distances = np.sqrt(np.einsum("ij,ij->j", separations, separations))

        bins = _bin_numbers(distances, max_lag, options)
        if options.max_lag is None and _filled(bins) < min(_FEWEST_BINS, options.n_lags):
            max_lag = float(distances.max())
            bins = _bin_numbers(distances, max_lag, options)
        if not _filled(bins):
            raise ValueError(
                f"No two sites are within max_lag={options.max_lag}; the closest are "
                f"{distances[distances > 0].min():.6g} apart. It is a distance, not a fraction."
            )
        sectors = np.zeros_like(bins)
        if directional:
            bearing = np.arctan2(separations[0], separations[1])
            sectors = np.round(bearing * _SECTORS / np.pi + 1e-9).astype(int) % _SECTORS
        if (
            directional
            and model.structures[0].vertical_ratio != 1
            and (depth := np.ptp(sites[:, 2]))
        ):
            # Surveys are thin, so steepness and vertical lags are judged against their depth.
            rise, run = np.abs(separations[2]), np.hypot(*separations[:2])
            steep = rise * geometry.diagonal(sites[:, :2]) > 3 * run * depth
            sectors[steep], distances[steep] = _SECTORS, rise[steep]
            bins[steep] = _bin_numbers(rise[steep], depth / 2, options)

        used = np.flatnonzero(bins >= 0)
        stride = bins.max() + 1
        cells = sectors[used] * stride + bins[used]
        occupied = np.bincount(cells) > 0
        self.bins = (np.cumsum(occupied) - 1)[cells]
        self.first, self.second = first[used], second[used]
        self.counts = np.bincount(self.bins)
        self.distances = self._mean(distances[used])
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
        if self.estimator == "cressie":
            return self._mean(np.sqrt(differences)) ** 4 / (2 * (0.457 + 0.494 / self.counts))
        ordered = differences[np.argsort(self.bins, kind="stable")]
        groups = np.split(ordered, np.cumsum(self.counts)[:-1])
        return skgstat_bridge.semivariances(self.estimator, groups)

    def table(self, residuals: np.ndarray) -> dict[str, np.ndarray]:
        """Return the columns of `variogram_`."""
        return {
            "n_pairs": self.counts,
            "distance": self.distances,
            "semivariance": self.semivariances(residuals),
            **({} if self.azimuths is None else {"azimuth": self.azimuths}),
        }

    def _mean(self, values: np.ndarray) -> np.ndarray:
        return np.bincount(self.bins, values) / self.counts


def _pairs(count: int, seed: int) -> tuple[np.ndarray, ...]:
    if count * (count - 1) // 2 <= MOST_PAIRS:
        return np.triu_indices(count, 1)
    return tuple(np.random.default_rng(seed).integers(count, size=(2, MOST_PAIRS)))


def _filled(bins: np.ndarray) -> int:
    return int(np.count_nonzero(np.bincount(bins + 1)[1:]))


def _bin_numbers(distances: np.ndarray, max_lag: float, options: LagOptions) -> np.ndarray:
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
