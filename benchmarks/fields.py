"""Simulated surveys on the unit square."""

import numpy as np
from scipy.spatial.distance import cdist

PARTIAL_SILL, RANGE, NUGGET = 0.3, 0.05, 0.04


def large_survey(count: int, seed: int = 0) -> tuple[np.ndarray, np.ndarray]:
    """Sample an exponential field, simulated on a fine periodic lattice by FFT."""
    rng, side = np.random.default_rng(seed), 3072
    lags = np.minimum(np.arange(side), side - np.arange(side)) * 1.5 / side
    spectrum = np.fft.rfft2(PARTIAL_SILL * np.exp(-np.hypot(lags[:, None], lags) / RANGE)).real
    field = np.fft.irfft2(
        np.sqrt(spectrum.clip(0)) * np.fft.rfft2(rng.standard_normal((side, side)))
    )
    sites = rng.random((count, 2))
    rows, columns = (sites.T * side / 1.5).astype(int)
    return sites, np.exp(2.83 + field[rows, columns] + rng.normal(0, np.sqrt(NUGGET), count))


def small_survey(count: int, seed: int, heavy_tailed: bool) -> tuple[np.ndarray, np.ndarray]:
    """Simulate a spherical field exactly. Heavy tails make the nugget Student's t on 3 degrees."""
    rng = np.random.default_rng(seed)
    sites = rng.random((count, 2))
    lags = np.minimum(cdist(sites, sites) / 0.35, 1)
    root = np.linalg.cholesky(0.3 * (1 - 1.5 * lags + 0.5 * lags**3))
    noise = rng.standard_t(3, count) / np.sqrt(3) if heavy_tailed else rng.standard_normal(count)
    return sites, np.exp(3 + root @ rng.standard_normal(count) + np.sqrt(0.08) * noise)
