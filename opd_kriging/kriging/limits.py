"""What a non-detect says of its own site, when it has no measurement error.

Elsewhere a noisy value stands in for the limit. At the site itself the limit holds exactly, so W
there is what the other rows predict, cut off at the limit.
"""

import numpy as np
from scipy.spatial import KDTree

from .model import KrigingModel


def limits_at(
    model: KrigingModel, coordinates: np.ndarray, design: np.ndarray, uncertain: bool
) -> np.ndarray | None:
    """Return the mean and deviation of that W and the two limits of log Y, in a row for each site.

    Other sites get NaN. If there are no such sites at all, the result is None.
    """
    logs = model.logs
    if not (model.corrected and logs.censoring.any()):
        return None
    exact, numbers = logs.error_variances == 0, logs.site_numbers
    measured = np.isin(numbers, numbers[exact & (logs.censoring == 0)])
    rows, sites = np.flatnonzero(exact & ~measured), logs.place(coordinates)
    found = np.flatnonzero(np.isin(sites[:, 0], logs.sites[rows, 0]))
    if not found.size:
        return None
    # Of several limits at one site, the tightest comes first and speaks for them all.
    rows = rows[np.lexsort([-logs.censoring[rows] * logs.values[rows], numbers[rows]])]
    rows = rows[np.unique(numbers[rows], return_index=True)[1]]
    distances, nearest = KDTree(logs.sites[rows]).query(sites[found])
    rows = rows[nearest]
    # Under other covariates, the place is not the one that was sampled.
    same = (distances == 0) & np.isclose(design[found], logs.design[rows], 1e-6).all(axis=1)
    if not same.any():
        return None
    found, rows = found[same], rows[same]
    others, limits = model.leave_one_out(rows, uncertain, False), np.full((len(sites), 4), np.nan)
    below, limit = logs.censoring[rows] < 0, logs.values[rows]
    ends = np.where(below, -np.inf, limit), np.where(below, limit, np.inf)
    limits[found] = np.column_stack([others.mean, np.sqrt(others.variance), *ends])
    return limits
