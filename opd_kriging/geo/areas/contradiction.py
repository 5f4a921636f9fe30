"""Find the areas whose own or nearest samples are too high for their upper limits.

A few samples often average more than the limit of a mean, since they scatter and the mean does not.
An area is contradicted only if that scatter cannot explain them. It is measured by quantiles of the
samples themselves, because one hot sample swells the model's nugget and bends its warp.
"""

from typing import Any

import numpy as np
import pandas as pd
from scipy import stats
from scipy.spatial import KDTree

from ...estimator.regressor import model_of
from .samples import in_one_unit

# The chance that any sample of an ordinary survey passes the bar. It stops rising in a large one.
_FALSE_ALARMS, _MOST_COUNTED = 0.05, 500
_NEIGHBOURS, _MOST_COMPARED = 8, 5000
# On the log scale. Even in a wilder survey, samples at many times their limit are worth a look.
_LARGEST_SCATTER = 1.0
# This many times the third largest sample is hot even if most are non-detects and show no scatter.
_TIMES_THE_THIRD = 10


def contradicted(
    regressor: Any, own: pd.DataFrame, near: pd.DataFrame, limits: np.ndarray
) -> tuple[np.ndarray, pd.DataFrame]:
    """Return the areas that their own samples contradict, and the hot samples that lift others.

    `own` and `near` come from `own_samples` and `nearest_samples`. The hot samples are rows of
    `near`, one for an area.
    """
    sites = in_one_unit(regressor, regressor.sites_)
    weighted = (near["value"] * near["share"]).groupby(near["area"]).transform("sum")
    near = near[weighted > limits[near["area"]]]
    own = own[own.groupby("area")["value"].transform("mean") > limits[own["area"]]]
    if not len(own) and not len(near):
        return np.empty(0, dtype=int), near
    logs = _completed_logs(regressor)
    bar = stats.t.isf(_FALSE_ALARMS / min(len(logs), _MOST_COUNTED), len(logs) / 2)

    # Either one measured sample stands out from its neighbours, or from the whole survey...
    rows = np.r_[own["sample"], near["sample"]]
    some = np.arange(0, len(logs), 1 + len(logs) // _MOST_COMPARED)
    excess = _above_neighbours(logs, sites, np.r_[rows, some])
    hot = excess[: len(rows)] > bar * _scatter(excess[len(rows) :])
    hot |= logs[rows] > np.sort(logs)[-3:][0] + np.log(_TIMES_THE_THIRD)
    hot &= regressor.censoring_[rows] >= 0

    # ...or their mean is beyond what log-normal samples give when the area's mean is at its limit.
    variance = np.expm1(min(_scatter(logs), _LARGEST_SCATTER) ** 2)
    high, errors = [], model_of(regressor).kriging.samples.error_variances
    for area, part in own.groupby("area"):
        held = part["sample"].to_numpy()
        clusters = _clusters(sites[held], sites)
        spread = np.sqrt(np.log1p(variance / _spread_out(clusters)))
        is_high = np.log(part["value"].mean() / limits[area]) > bar * spread - spread**2 / 2
        if is_high or _agree_above(logs[held], errors[held], clusters, limits[area]):
            high.append(area)
    areas = np.union1d(own["area"][hot[: len(own)]], high).astype(int)
    near = near[hot[len(own) :] & ~near["area"].isin(areas)]
    return areas, near.sort_values("value").drop_duplicates("area", keep="last")


def _completed_logs(regressor: Any) -> np.ndarray:
    """Return log y with a draw for each non-detect, as limits or means would scatter too little."""
    values, rows = regressor.y_train_, np.flatnonzero(regressor.censoring_ < 0)
    if rows.size:
        left_out = regressor.loo_distribution()[rows]
        levels = np.random.default_rng(0).random(len(rows)) * left_out.cdf(values[rows])
        values[rows] = np.minimum(left_out.quantile(np.clip(levels, 1e-9, 1 - 1e-9)), values[rows])
    return np.log(values)


def _above_neighbours(logs: np.ndarray, sites: np.ndarray, rows: np.ndarray) -> np.ndarray:
    ranks = list(range(2, min(_NEIGHBOURS + 1, len(logs)) + 1))
    return logs[rows] - np.median(logs[KDTree(sites).query(sites[rows], ranks)[1]], axis=1)


def _scatter(values: np.ndarray) -> float:
    """Return a standard deviation that a few wild values leave alone, but skew does not."""
    low, middle, high = np.quantile(values, stats.norm.cdf([-1, 0, 1]))
    return float(max(high - middle, (high - low) / 2, 0.01))


def _agree_above(logs: np.ndarray, errors: np.ndarray, clusters: np.ndarray, limit: float) -> bool:
    """Tell whether samples that the model discounts for their errors agree on a higher median."""
    means = np.bincount(clusters, logs) / np.bincount(clusters)
    if (count := len(means)) < 3 or (variance := means.var(ddof=1)) >= errors.mean():
        return False
    margin = stats.t.isf(_FALSE_ALARMS, count - 1) * np.sqrt(variance / count)
    return bool(means.mean() - margin > np.log(limit))


def _clusters(own: np.ndarray, sites: np.ndarray) -> np.ndarray:
    """Number some samples by the squares that they lie in, at the survey's usual spacing."""
    side = np.ptp(sites[:, :2], axis=0).max() / np.sqrt(len(sites)) or 1.0
    cells = np.floor((own[:, :2] - own[:, :2].min(axis=0)) / side + 0.5)
    return np.unique(cells, axis=0, return_inverse=True)[1].ravel()


def _spread_out(clusters: np.ndarray) -> float:
    """Return how many evenly spread samples these are worth, a tight cluster counting as one."""
    counts = np.bincount(clusters)
    return float(counts.sum() ** 2 / (counts**2).sum())
