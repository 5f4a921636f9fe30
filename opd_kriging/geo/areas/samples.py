"""How areas lie to the survey: which samples each one holds, and which are far outside it."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ...estimator.regressor import model_of
from ...extras import require
from ...inputs.places.crs import transform_points
from .outlines import Outlines

# Of the survey's span along a third coordinate.
_SAME_LEVEL = 0.1
# In diagonals of the survey. A few samples mark out its edge only roughly, so they get more room.
_LEAST_MARGIN, _MOST_MARGIN, _GAPS_IN_MARGIN = 0.1, 0.5, 1.5


class Ground(NamedTuple):
    """The points that stand for the areas, as the model reads them, with their areas and sizes."""

    sites: np.ndarray
    owners: np.ndarray
    weights: np.ndarray


def own_samples(
    regressor: Any, outlines: Outlines, ground: Ground, crs: str | None
) -> pd.DataFrame:
    """Return a row for each `sample` in each `area`, with its `value`. `crs` is the model's.

    A sample on a boundary belongs to both sides.
    """
    sites = regressor.sites_
    points = model_of(regressor).layout.places.points_of(sites)
    areas, samples = outlines.holding(transform_points(points, crs, outlines.crs))
    own = pd.DataFrame({"area": areas, "sample": samples})
    if sites.shape[1] == 3:
        own = own[_at_same_level(own, sites, ground)]
    rows = own["sample"]
    return own.assign(value=values_of(regressor, rows), censored=regressor.censoring_[rows] != 0)


def values_of(regressor: Any, rows: pd.Series) -> np.ndarray:
    """Return the values of some samples, with its expected value for a censored one."""
    return (regressor.y_imputed_ if regressor.censoring_[rows].any() else regressor.y_train_)[rows]


def describe(own: pd.DataFrame, count: int, any_censored: bool) -> dict[str, np.ndarray]:
    """Return the columns that `describe_samples` adds, for `count` areas."""
    summary = own.groupby("area")["value"].agg(["mean", "max"]).reindex(range(count))
    columns = {
        "sample_count": np.bincount(own["area"], minlength=count),
        "sample_mean": summary["mean"].to_numpy(),
        "sample_max": summary["max"].to_numpy(),
    }
    if any_censored:
        columns["sample_censored"] = np.bincount(own["area"][own["censored"]], minlength=count)
    return columns


def shares_far_outside(survey: Any, ground: Ground) -> np.ndarray:
    """Return the share of each area that is far beyond the samples, along any coordinate."""
    shapely = require("shapely", "geo", "Polygons")
    points, sites = survey.place(ground.sites), survey.sites
    far = np.zeros(len(points), dtype=bool)
    if survey.has_third:
        low, high = sites[:, -1].min(), sites[:, -1].max()
        far |= (np.abs(points[:, -1] - (low + high) / 2) > 1.5 * (high - low)) & (high > low)
        points, sites = points[:, :-1], sites[:, :-1]
    if diagonal := np.linalg.norm(np.ptp(sites, axis=0)):
        places = np.unique(sites[:, :2], axis=0)
        share = np.clip(_GAPS_IN_MARGIN / np.sqrt(len(places)), _LEAST_MARGIN, _MOST_MARGIN)
        near = shapely.linestrings(places).convex_hull.buffer(share * diagonal)
        far |= ~shapely.intersects_xy(near, points[:, :2])
        # Seen from above, the other side of the globe lies under the survey.
        far |= np.linalg.norm(points - sites.mean(axis=0), axis=1) > (1 + share) * diagonal
    return np.bincount(ground.owners, ground.weights * far) / np.bincount(
        ground.owners, ground.weights
    )


def _at_same_level(own: pd.DataFrame, sites: np.ndarray, ground: Ground) -> np.ndarray:
    """Keep, of each borehole or station, what is nearest to the area's depth or date, if near."""
    spans = pd.Series(ground.sites[:, 2]).groupby(ground.owners).agg(["min", "max"])
    east, north, level = sites[own["sample"]].T
    gaps = np.abs(level - np.clip(level, *spans.to_numpy()[own["area"]].T))
    nearest = pd.Series(gaps).groupby([own["area"].to_numpy(), east, north]).transform("min")
    levels = np.unique(sites[:, 2])
    reach = max(_SAME_LEVEL * np.ptp(levels), np.diff(levels).max(initial=0) / 2)
    return (gaps <= nearest.to_numpy() + 1e-6 * reach) & ((gaps <= 1.000001 * reach) | (reach == 0))
