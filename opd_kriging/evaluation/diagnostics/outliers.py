"""Find the samples that the other sites contradict."""

import numpy as np
import pandas as pd
from scipy.spatial import KDTree
from scipy.special import ndtri

from ...estimator.display import rounded
from ...inputs.messages import rows_and_values
from ..folds import east_of_widest_gap
from .left_out import FALSE_ALARM, LeftOut, two_sided

_SPOILED_NEIGHBORS = 12


def find_outliers(left_out: LeftOut) -> np.ndarray:
    """Return the rows that are too far from their predictions for chance, the worst first."""
    scores, sides = left_out.scores, left_out.truth.censoring
    # A limit is an outlier only if every value beyond it would be one.
    scores = np.where(sides * scores < 0, 0, scores)
    spread = max(1, np.median(np.abs(left_out.completed)) / ndtri(0.75))
    rows = np.flatnonzero(np.abs(scores) > spread * two_sided(FALSE_ALARM / len(scores)))
    rows = rows[np.argsort(-np.abs(scores[rows]))]
    if len(rows) < 2:
        return rows
    # A wild value drags its neighbours' predictions with it, and they are not to blame.
    numbers, places = left_out.site_numbers, _places(left_out)
    tree = KDTree(places[np.unique(numbers, return_index=True)[1]])
    nearby = tree.query(places[rows], min(_SPOILED_NEIGHBORS + 1, tree.n))[1]
    worst, kept = np.zeros(tree.n), []
    for row, around in zip(rows, nearby, strict=True):
        ratios = worst[around[around != numbers[row]]] / scores[row]
        if ratios.min() >= 0 and ratios.max() < 2:
            kept.append(row)
            worst[numbers[row]] = worst[numbers[row]] or scores[row]
    return np.array(kept)


def _places(left_out: LeftOut) -> np.ndarray:
    """Return the sites on axes along which the model finds a step equally far."""
    regressor = left_out.regressor
    places, covariance = regressor.sites_, regressor.covariance_
    if regressor.metric_ == "geographic":
        places[:, 0] = east_of_widest_gap(places[:, 0]) * np.cos(np.radians(places[:, 1].mean()))
        places[:, :2] *= 111.2  # Kilometres to a degree.
    places[:, 2:] /= getattr(covariance, "parts", [covariance])[0].vertical_ratio
    return places


def name_outliers(left_out: LeftOut, rows: np.ndarray) -> str | None:
    """Return the finding on these outliers, if there are any."""
    if not rows.size:
        return None
    truth, one = left_out.truth, len(rows) == 1
    cells = truth.values.astype(object)
    for row in rows[truth.censoring[rows] != 0]:
        cells[row] = f"{'<' if truth.censoring[row] < 0 else '>'}{cells[row]:g}"
    where = rows_and_values(pd.Series(cells, left_out.regressor.train_index_), rows)
    median = left_out.predictive[rows[:1]].quantile(0.5)[0]
    return (
        f"There {'is an outlier' if one else 'are outliers'} in {where}; the other sites suggest "
        f"about {rounded(median)} for {'it' if one else 'the first'}. Check the units, decimal "
        "point and coordinates, correct or drop any mistake, and fit again, as one wild value can "
        "cause other faults. Keep a value that is real."
    )
