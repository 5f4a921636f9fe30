"""How areas lie to the survey: the samples that each one holds, and those nearest to it."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import stats
from scipy.spatial import KDTree

from ...estimator.regressor import model_of
from ...extras import require
from ...inputs.flags import ABOVE, BELOW, MEASURED
from .conventional import LIMITS, limits_of_mean

# A sample is at an area's depth or date if it is nearer than all these shares: of the survey's
# span, of the usual gap between the samples of a place, and of the depth itself.
_OF_SPAN, _OF_GAP, _OF_DEPTH = 0.1, 0.25, 0.5
# In diagonals of the survey. A few samples mark out its edge only roughly, so they get more room.
_LEAST_MARGIN, _MOST_MARGIN, _GAPS_IN_MARGIN = 0.1, 0.5, 1.5
# An area is quiet if so many sites show that its logs have under this share of the whole variance.
_FEWEST_QUIET, _QUIET_SHARE = 5, 0.25
# How far a point of a square lattice reaches, in steps and with a little to spare.
_HALF_DIAGONAL = 0.75


class Spread(NamedTuple):
    """Points in the coordinates of the regressor's `sites_`, with each one's area and weight."""

    sites: np.ndarray
    owners: np.ndarray
    weights: np.ndarray


class Extents(NamedTuple):
    """`inside` has a row for each area and each sample within its outline, if that can be told.

    If any area is an interval, `ends` has each one's lowest and highest third coordinate, in the
    units of `sites_`, and `closed` says which of those belong to it.
    """

    inside: np.ndarray | None = None
    ends: np.ndarray | None = None
    closed: np.ndarray | None = None


def own_samples(regressor: Any, spread: Spread, extents: Extents) -> pd.DataFrame:
    """Return a row for each `sample` in each `area`, with the columns of `_with_results`.

    A sample on a boundary belongs to both sides. One at an open end of an interval is not
    `described`, though it still speaks against clearing the ground that it touches.
    """
    pairs = np.empty((0, 2), dtype=int) if extents.inside is None else extents.inside
    own = pd.DataFrame(pairs, columns=["area", "sample"]).assign(described=True)
    if (sites := regressor.sites_).shape[1] == 3:
        kept = _at_same_level(own, sites, spread)
        if extents.ends is not None and extents.closed is not None:
            ends, levels = extents.ends[own["area"]], sites[own["sample"], 2:]
            thick = ends[:, 1] > ends[:, 0]
            kept = np.where(
                thick, (ends[:, 0] <= levels[:, 0]) & (levels[:, 0] <= ends[:, 1]), kept
            )
            own["described"] = ~((ends == levels) & ~extents.closed[own["area"]]).any(axis=1)
        own = own[kept]
    return _with_results(regressor, own)


def nearest_samples(regressor: Any, spread: Spread) -> pd.DataFrame:
    """Return the `share` of each `area` that is nearest to each `sample`, as Thiessen polygons do.

    A boundary does not stop a hot spot, so the sample may lie outside. Those of one place divide
    its ground between them.
    """
    sites = in_one_unit(regressor, regressor.sites_)
    places, place_of, counts = np.unique(sites, axis=0, return_inverse=True, return_counts=True)
    nearest = KDTree(places).query(in_one_unit(regressor, spread.sites))[1]
    shares = spread.weights / np.bincount(spread.owners, spread.weights)[spread.owners]
    pieces = pd.DataFrame({"area": spread.owners, "place": nearest})
    pieces["share"] = shares / counts[nearest]
    samples = pd.DataFrame({"place": place_of.ravel(), "sample": np.arange(len(sites))})
    near = pieces.groupby(["area", "place"], as_index=False).sum().merge(samples, on="place")
    return _with_results(regressor, near)


def areas_at(regressor: Any, spread: Spread, sites: np.ndarray) -> dict[int, np.ndarray]:
    """Return the areas that have any of some sites among their points, with the rows of those.

    Sites without a depth or date stand for every one.
    """
    if not len(sites):
        return {}
    survey, held = model_of(regressor).kriging.survey, {}

    def in_plan(points: np.ndarray) -> np.ndarray:
        if not survey.has_third:
            return survey.place(points)
        return survey.place(np.column_stack([points[:, :2], np.zeros(len(points))]))

    places, points = in_plan(sites), in_plan(spread.sites)
    for area, rows in pd.Series(spread.owners).groupby(spread.owners).indices.items():
        tree = KDTree(np.unique(points[rows], axis=0))
        step = np.median(tree.query(tree.data[:: 1 + tree.n // 200], [min(2, tree.n)])[0])
        near = tree.query(places)[0] <= _HALF_DIAGONAL * step
        if sites.shape[1] == 3:
            levels = np.unique(spread.sites[rows, 2])
            reach = np.diff(levels).max() if len(levels) > 1 else level_gap(regressor.sites_)
            near &= np.abs(sites[:, 2] - np.clip(sites[:, 2], *levels[[0, -1]])) <= reach / 2
        if near.any():
            held[int(area)] = np.flatnonzero(near)
    return held


def describe(own: pd.DataFrame, count: int, censoring: np.ndarray) -> dict[str, np.ndarray]:
    """Return the columns that `describe_samples` adds, for `count` areas of a survey."""
    own = own[own["described"]]

    def highest(codes: list[int]) -> np.ndarray:
        chosen = own[own["code"].isin(codes)]
        return chosen.groupby("area")["result"].max().reindex(range(count)).to_numpy()

    means = own.groupby("area")["value"].mean().reindex(range(count)).to_numpy()
    columns = {
        "sample_count": np.bincount(own["area"], minlength=count),
        # With no measured value, the mean would be the model's opinion and nothing else.
        "sample_mean": np.where(np.isnan(highest([MEASURED])), np.nan, means),
        "sample_max": highest([MEASURED, ABOVE]),
    }
    if censoring.any():
        columns["sample_censored"] = np.bincount(own["area"][own["code"] != 0], minlength=count)
        columns["sample_max_non_detect"] = highest([BELOW])
    if (censoring == ABOVE).any():
        columns["sample_max_over_range"] = highest([ABOVE])
    return columns


def conventional_limits(own: pd.DataFrame, count: int, level: float) -> dict[str, np.ndarray]:
    """Return the columns that `conventional` adds, from one result for each site of an area."""
    sites = own[own["described"]].drop_duplicates(["area", "site"])
    values, codes = sites["site_result"].to_numpy(), sites["site_code"].to_numpy()
    table = np.full((len(LIMITS), count), np.nan)
    for area, rows in sites.groupby("area").indices.items():
        limits = limits_of_mean(values[rows], codes[rows], level)
        table[:, area] = [limits[name] for name in LIMITS]
    return {f"sample_{name}": column for name, column in zip(LIMITS, table, strict=True)}


def quiet_lower_limits(
    own: pd.DataFrame, values: np.ndarray, count: int, level: float
) -> np.ndarray:
    """Return Student's lower limit where an area's samples vary far less than all the `values`.

    Other areas get infinity. One covariance serves the whole site, so rough ground lends its
    variance to quiet ground beside it, and raises the mean there beyond what the samples bear out.
    """
    sites = own[own["described"]].drop_duplicates(["area", "site"])
    logs = np.log(sites["site_result"].astype(float)).groupby(sites["area"])
    table = sites.groupby("area")["site_result"].agg(["size", "mean", "sem"])
    freedom = (table["size"] - 1).clip(lower=1)
    # The most that the variance of the area's logs may be, with 95% confidence.
    most = logs.var() * freedom / stats.chi2.ppf(0.05, freedom)
    is_quiet = (most < _QUIET_SHARE * np.log(values).var()) & (table["size"] >= _FEWEST_QUIET)
    is_quiet &= ~sites["site_code"].ne(0).groupby(sites["area"]).any()
    lower = table["mean"] + stats.t.ppf(level, freedom) * table["sem"]
    return lower[is_quiet & (lower > 0)].reindex(range(count), fill_value=np.inf).to_numpy(float)


def shares_far_outside(regressor: Any, spread: Spread) -> np.ndarray:
    """Return the share of each area that is far beyond the samples, along any coordinate."""
    shapely, survey = require("shapely", "geo", "Polygons"), model_of(regressor).kriging.survey
    points, sites = survey.place(spread.sites), survey.sites
    far = np.zeros(len(points), dtype=bool)
    if survey.has_third:
        low, high = sites[:, -1].min(), sites[:, -1].max()
        rounding = 1e-9 * np.abs(regressor.sites_[:, 2]).max()
        far |= np.abs(points[:, -1] - (low + high) / 2) > 1.5 * (high - low) + rounding
        points, sites = points[:, :-1], sites[:, :-1]
    if diagonal := np.linalg.norm(np.ptp(sites, axis=0)):
        places = np.unique(sites[:, :2], axis=0)
        share = np.clip(_GAPS_IN_MARGIN / np.sqrt(len(places)), _LEAST_MARGIN, _MOST_MARGIN)
        near = shapely.linestrings(places).convex_hull.buffer(share * diagonal)
        far |= ~shapely.intersects_xy(near, points[:, :2])
        # Seen from above, the other side of the globe lies under the survey.
        far |= np.linalg.norm(points - sites.mean(axis=0), axis=1) > (1 + share) * diagonal
    totals = np.bincount(spread.owners, spread.weights)
    return np.bincount(spread.owners, spread.weights * far) / totals


def in_one_unit(regressor: Any, sites: np.ndarray) -> np.ndarray:
    """Return the sites, with a depth or date as the distance that it is worth."""
    survey = model_of(regressor).kriging.survey
    sites = survey.place(sites).copy()
    if survey.has_third:
        sites[:, -1] /= vertical_ratio(regressor)
    return sites


def vertical_ratio(regressor: Any) -> float:
    """Return the vertical ratio of the structure that has the most variance."""
    structures = model_of(regressor).kriging.process.structures
    return max(structures, key=lambda part: part.partial_sill).vertical_ratio


def level_gap(sites: np.ndarray) -> float:
    """Return the usual step in depth or time between the samples of one borehole or station."""
    sites = np.unique(sites, axis=0)
    steps = np.diff(sites, axis=0)
    steps = steps[~steps[:, :2].any(axis=1), 2]
    return float(np.median(steps) if steps.size else np.ptp(sites[:, 2]) / np.cbrt(len(sites)))


def _at_same_level(own: pd.DataFrame, sites: np.ndarray, spread: Spread) -> np.ndarray:
    """Keep, of each borehole or station, what is nearest to the area's depth or date, if at it."""
    spans = pd.Series(spread.sites[:, 2]).groupby(spread.owners).agg(["min", "max"])
    east, north, level = sites[own["sample"]].T
    wanted = np.clip(level, *spans.to_numpy()[own["area"]].T)
    gaps, size = np.abs(level - wanted), np.maximum(np.abs(level), np.abs(wanted))
    nearest = pd.Series(gaps).groupby([own["area"].to_numpy(), east, north]).transform("min")
    reach = min(_OF_SPAN * np.ptp(sites[:, 2]), _OF_GAP * level_gap(sites))
    return gaps <= np.minimum(nearest.to_numpy(), np.minimum(reach, _OF_DEPTH * size)) + 1e-9 * size


def _with_results(regressor: Any, table: pd.DataFrame) -> pd.DataFrame:
    """Add what is known of each row's `sample`.

    That is its `result` and censoring `code`, and its `value`, which is the expected one if it is
    censored. The rows of its `site` together give `site_result` and `site_code`: any result over
    the range, else the mean of the measured ones, else the lowest reporting limit.
    """
    results, codes = regressor.y_train_, regressor.censoring_
    sites = np.unique(regressor.sites_, axis=0, return_inverse=True)[1].ravel()
    site_codes = pd.Series(codes).groupby(sites).transform("max").to_numpy()
    telling = pd.Series(results).where(codes == site_codes).groupby(sites)
    rows = table["sample"].to_numpy()
    values = regressor.y_imputed_ if codes[rows].any() else results
    pooled = np.where(site_codes == BELOW, telling.transform("min"), telling.transform("mean"))
    return table.assign(
        result=results[rows],
        code=codes[rows],
        value=values[rows],
        site=sites[rows],
        site_result=pooled[rows],
        site_code=site_codes[rows],
    )
