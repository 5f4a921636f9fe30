"""The measurement-error variance σ²ε, from repeated measurements."""

import numpy as np

from ..trend import TrendBasis, least_squares


def variance_from_duplicates(duplicates: np.ndarray) -> float:
    """Pool the variance of the logarithms within each row of a NaN-padded table."""
    logs = np.log(duplicates)
    deviations = logs - np.nanmean(logs, axis=1, keepdims=True)
    return float(np.nansum(deviations**2) / (np.isfinite(logs).sum() - len(logs)))


def variance_within_sites(sites: np.ndarray, log_values: np.ndarray, design: np.ndarray) -> float:
    """Pool the variance among rows at one site, net of the covariates that differ there."""
    shared = np.bincount(sites)[sites] > 1
    if not shared.any():
        return 0.0
    basis = TrendBasis.of(design).apply(design)
    _, first, groups = np.unique(sites[shared], return_index=True, return_inverse=True)

    def within(column: np.ndarray) -> np.ndarray:
        # Measured from a row of the same site, equal values cancel exactly.
        offsets = column[shared] - column[shared][first][groups]
        return offsets - (np.bincount(groups, offsets) / np.bincount(groups))[groups]

    contrasts = np.column_stack([within(column) for column in basis.T])
    freedom = shared.sum() - len(first)
    slopes, _, rank, _ = np.linalg.lstsq(contrasts, within(log_values), rcond=1e-8)
    if rank >= freedom:
        # Too few repeats to learn the trend from as well, so it comes from the whole survey.
        slopes, rank = least_squares(np.column_stack([basis, log_values])).coefficients, 0
    return float(((within(log_values) - contrasts @ slopes) ** 2).sum() / (freedom - rank))


def contradictory_rows(sites: np.ndarray, values: np.ndarray, errors: np.ndarray) -> np.ndarray:
    """Return the positions of error-free rows that share a site and differ in value."""
    exact = errors == 0
    lowest, highest = np.full(len(sites), np.inf), np.zeros(len(sites))
    np.minimum.at(lowest, sites[exact], values[exact])
    np.maximum.at(highest, sites[exact], values[exact])
    rows = np.flatnonzero(exact & (highest > lowest)[sites])
    return rows[np.argsort(sites[rows], kind="stable")]
