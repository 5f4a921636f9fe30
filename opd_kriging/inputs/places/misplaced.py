"""Notice coordinates that were chosen by position after a `ColumnTransformer` moved the real ones.

An array has no names, so its values must tell. The real coordinates are the pair of columns in
which near samples are alike, in y and in the covariates. It does not work the other way round:
samples with similar covariates may lie far apart.
"""

from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
from scipy.spatial import KDTree
from scipy.stats import rankdata

from ...alerts import WarningKind, warn
from ..tables import Key, as_list, has_names
from .coordinates import is_automatic
from .names import named_pairs

_MOST_ROWS, _MOST_PAIRS, _FEWEST_ROWS = 600, 40, 10
_NEIGHBORS = 4
# The sides of a survey seldom differ by more than this factor.
_MOST_ELONGATION = 20
# Hardly any column but a projected coordinate has such values all through.
_LEAST_PROJECTED = 1e5
# By how many standard errors another pair's autocorrelation must exceed that of the first two
# columns: if those are an odd pair, if they were both scaled, and if nothing speaks against them.
_LEAD_OVER_ODD, _LEAD_OVER_SCALED, _LEAD_OVER_PLAIN = -1.0, 0.0, 3.0


def warn_of_misplaced(frame: pd.DataFrame, keys: list[Key], coords: Any, y: np.ndarray) -> None:
    """Warn if the columns `keys`, which `coords` chose, seem not to be the coordinates."""
    moved = "A ColumnTransformer puts the columns that it passes through last."
    if has_names(frame):
        pairs = named_pairs(frame.columns)
        by_position = all(isinstance(item, Integral) for item in as_list(coords))
        if by_position and pairs and not any({*pair} <= {*keys} for pair in pairs):
            warn(
                f"coords={coords!r} takes {keys} as the coordinates, although X has {pairs[0]}. "
                f"{moved} Give coords as names, such as coords={pairs[0]}.",
                WarningKind.COORDINATES,
            )
            return
    elif is_automatic(coords) and (first := _likelier_pair(frame, y)) is not None:
        warn(
            f"X has no column names, so its first two columns are taken as the coordinates, but "
            f"columns {first} and {first + 1} look more like them. {moved} Set "
            f"coords=[{first}, {first + 1}], or keep the names with "
            "set_output(transform='pandas'). If the first two are right, say so: coords=[0, 1].",
            WarningKind.COORDINATES,
        )
        return
    if dummies := [key for key in keys if _is_dummy(frame[key].to_numpy())]:
        warn(
            f"Columns {dummies} are taken as coordinates, but hold only 0 and 1 like dummy "
            f"variables. {moved} To use those, set coords to their positions, such as "
            "coords=[-2, -1], or list them first.",
            WarningKind.COORDINATES,
        )


def _is_dummy(column: np.ndarray) -> bool:
    return len(column) > 4 and set(column[:5].tolist()) <= {0, 1} == set(column.tolist())


def _likelier_pair(frame: pd.DataFrame, y: np.ndarray) -> int | None:
    """Return the first of two adjacent columns that are likelier coordinates than 0 and 1."""
    if frame.shape[1] < 3 or len(frame) < _FEWEST_ROWS:
        return None
    table = frame.to_numpy()
    if table.dtype.kind not in "fiub":
        table = frame.apply(pd.to_numeric, errors="coerce").to_numpy(float, na_value=np.nan)
    # Text, and any column with a gap, becomes a constant, which plays no part.
    table = np.where(np.isfinite(table).all(axis=0), table, 0.0).astype(float, copy=False)
    extents, spacing = np.ptp(table, axis=0), -(-len(table) // _MOST_ROWS)
    some, y = table[::spacing], y[::spacing]
    distinct = 1 + (np.diff(np.sort(some, axis=0), axis=0) > 0).sum(axis=0)
    sides = np.sort([extents[:-1], extents[1:]], axis=0)
    is_plane = (sides[1] <= _MOST_ELONGATION * sides[0]) & (
        np.minimum(distinct[:-1], distinct[1:]) >= np.sqrt(len(some)) / 2
    )
    starts = (1 + np.flatnonzero(is_plane[1:]))[-_MOST_PAIRS:].tolist()
    if not starts:
        return None

    is_large = np.abs(table).min(axis=0) > _LEAST_PROJECTED
    # A grid from 0 to 1 looks scaled, but few values of each coordinate make up all its sites.
    site_count = len(np.unique(some[:, :2], axis=0))
    is_grid = distinct[:2].prod() <= 2 * site_count
    own_scaled = 0 if is_grid else _count_scaled(table[:, :2])
    ranks = rankdata(np.column_stack([some, y]), axis=0) / (len(y) + 1) - 0.5
    own, merits = _autocorrelations(some, ranks, 0), {}
    for start in starts:
        gains = _autocorrelations(some, ranks, start) - own
        if start == 1:  # Along a river or among clusters, one coordinate gives away the other.
            gains = gains[3:]
        lead = gains.sum() / np.sqrt(len(gains))
        scaled = _count_scaled(table[:, start : start + 2])
        projected = is_large[start : start + 2].all() and not is_large[:2].all()
        if projected or not (is_plane[0] or is_grid) or (own_scaled, scaled) == (1, 0):
            needed = _LEAD_OVER_ODD
        elif is_grid and site_count == len(some):  # Binned covariates would repeat their nodes.
            continue
        else:
            needed = _LEAD_OVER_SCALED if own_scaled > scaled else _LEAD_OVER_PLAIN
        if lead > needed:
            merits[start] = projected, lead - np.log(sides[1, start] / sides[0, start])
    return max(merits, key=merits.__getitem__, default=None)


def _count_scaled(pair: np.ndarray) -> int:
    """Count the columns with the exact statistics that one of scikit-learn's scalers leaves."""
    low, lower, median, upper, high = np.quantile(pair, [0, 0.25, 0.5, 0.75, 1], axis=0)
    if not low.any() and high.max() == 1 > high.min():  # Both were divided by the longer side.
        return 0
    gaps = [pair.std(axis=0) - 1, abs(median) + abs(upper - lower - 1), np.maximum(-low, high) - 1]
    return int((np.abs(gaps) < 1e-6).any(axis=0).sum())


def _autocorrelations(table: np.ndarray, ranks: np.ndarray, start: int) -> np.ndarray:
    """Return Moran's I of each column, in standard errors, with a pair of them as coordinates."""
    count, pair = len(table), slice(start, start + 2)
    # Covariates are often correlated with one another, so only what a quadratic leaves counts.
    east, north = ranks[:, pair].T
    design = np.column_stack([np.ones(count), east, north, east**2, north**2, east * north])
    residuals = ranks - design @ np.linalg.lstsq(design, ranks, rcond=None)[0]
    nearest = KDTree(table[:, pair]).query(table[:, pair], _NEIGHBORS + 1)[1]
    rows, places = np.nonzero(nearest != np.arange(count)[:, None])
    products = (residuals[rows] * residuals[nearest[rows, places]]).mean(axis=0)
    # Most pairs are listed from both ends.
    return products / np.maximum(residuals.var(axis=0), 1e-12) * np.sqrt(len(rows) / 2)
