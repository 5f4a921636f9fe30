"""What a survey is worth: one row for each group of rows that only repeat one another.

A second analysis, or a like value from the next trowel, says much about the error and nothing about
the ground at large. Counted as a sample, its small difference would pin the sill and the warp's
tail. So the posterior is weighed on one row of each group, which is a valid likelihood as it is a
part of the survey, and kriging then uses every row. The rule is our own.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from ..covariance.process import Process, Structure
from ..priors import Priors
from ..survey import Survey
from ..trend import TrendBasis

# A group may have this many places. The distance to as many others gives the survey's spacing.
_LARGEST_GROUP = 12
# A larger survey fixes its parameters whether or not some of its places are close.
_MOST_SEARCHED = 2000


class Declustering(NamedTuple):
    """The `rows` of a survey that are kept, and the `microscale` that close places share, if any.

    That is a structure with no sill yet, whose range is short of the survey's spacing.
    `groups` numbers the group of every row. `unshared` is the share of the residuals' variance in
    which close places still differ.
    """

    rows: np.ndarray
    groups: np.ndarray
    microscale: Structure | None = None
    unshared: float = 0.0

    def shared(self, process: Process) -> Process:
        """Return a covariance that was weighed on the kept rows, as it applies to all of them.

        Its nugget is then what varies between groups, so the rows within one must share it.
        """
        if self.microscale is None:
            return process
        white = self.unshared * process.sill
        short = replace(self.microscale, partial_sill=max(process.nugget - white, 0.0))
        return Process((*process.structures, short), white)


def declustered(survey: Survey, logs: np.ndarray, process: Process, priors: Priors) -> Declustering:
    """Group the rows of a survey, whose values were these `logs`, under a fitted covariance."""
    groups = np.arange(len(survey))
    if survey.site_numbers[-1] + 1 < len(survey):
        keys = np.column_stack([survey.site_numbers, survey.design])
        groups = np.unique(keys, axis=0, return_inverse=True)[1].ravel()
    rows = _most_precise(groups, survey.noise)
    if not 3 < len(rows) <= _MOST_SEARCHED:
        return Declustering(rows, groups)

    main = max(process.structures, key=lambda part: part.partial_sill)
    points = survey.sites[rows] @ main.axes(survey.sites.shape[1]).T
    count = min(_LARGEST_GROUP, len(rows) * 3 // 4)
    distances, nearby = KDTree(points).query(points, count + 1)
    spacings = np.minimum(distances[:, -1:], distances[nearby, -1])
    # Along a transect or a river, chance alone puts many more samples close together.
    growth = np.median(distances[:, -1] / (distances[:, count // 2] + 1e-300))
    dimension = np.log(2) / np.log(np.clip(growth, np.sqrt(2), 2))
    # The farther a neighbour is, the better it must agree. One that differs as much as any other
    # sample does is news, however close it is.
    gaps, variance = (distances / (spacings + 1e-300)) ** (dimension / 2), logs[rows].var()
    squares = (logs[rows, None] - logs[rows][nearby]) ** 2
    censored = survey.censoring[rows] != 0
    squares += variance / 4 * (censored[:, None] | censored[nearby])  # Equal limits may hide much.
    linked = squares * np.maximum(gaps, priors.alike) <= priors.alike * variance
    linked &= gaps < priors.close
    linked &= nearby != np.arange(len(rows))[:, None]
    pairs = np.nonzero(linked)[0], nearby[linked]
    links = sparse.coo_array((np.ones(linked.sum()), pairs), (len(rows), len(rows)))
    number, clusters = sparse.csgraph.connected_components(links, directed=False)
    if number > (1 - priors.clustered_share) * len(rows):
        return Declustering(rows, groups)
    kept = rows[_most_precise(clusters, survey.noise[rows])]
    groups = clusters[np.argsort(groups[rows])][groups]
    reach = float(np.median(spacings) / 2 * main.range)
    short = replace(main, family="spherical", range=reach, smoothness=1.0)
    return Declustering(
        kept, groups, short, _unshared(survey, kept, rows[pairs[0]], rows[pairs[1]])
    )


def _unshared(survey: Survey, kept: np.ndarray, first: np.ndarray, second: np.ndarray) -> float:
    """Compare linked rows net of the trend, as their covariates may differ where they do not."""
    basis = TrendBasis.of(survey.design[kept]).apply(survey.design)
    residuals = survey.values - basis @ np.linalg.lstsq(basis[kept], survey.values[kept], None)[0]
    squares = (
        (residuals[first] - residuals[second]) ** 2 - survey.noise[first] - survey.noise[second]
    )
    return float(np.clip(squares.mean() / 2 / (residuals[kept].var() + 1e-300), 0, 1))


def _most_precise(groups: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """Return one row of each group, in rising order."""
    order = np.lexsort([noise, groups])
    return np.sort(order[np.diff(groups[order], prepend=-1) > 0])
