"""What repeated measurements say about the measurement-error variance σ²ε."""

from typing import NamedTuple

import numpy as np
from scipy import stats

from ..solvers import neighbors
from ..survey import Survey
from ..trend import TrendBasis, least_squares

# With fewer repeats than this to spare, slopes from within sites can explain anything.
_SPARE_FOR_OWN_SLOPES = 5
_MOST_COMPARED = 20_000
_FALSE_ALARM = 0.05


class Repeats(NamedTuple):
    """The pooled variance within sites, and the least σ²ε that so few repeats can establish.

    `discordant` are the survey's rows, worst site first, that differ far more than `neighborly`,
    the semivariance between neighbouring sites.
    """

    variance: float
    least: float
    neighborly: float
    discordant: np.ndarray

    def within(self, nugget: float) -> float:
        """Return σ²ε as a part of a nugget that other pairs support."""
        return max(min(self.variance, nugget), self.least)


def variance_from_duplicates(duplicates: np.ndarray) -> float:
    """Pool the variance of the logarithms within each row of a NaN-padded table."""
    logs = np.log(duplicates)
    deviations = logs - np.nanmean(logs, axis=1, keepdims=True)
    return float(np.nansum(deviations**2) / (np.isfinite(logs).sum() - len(logs)))


def study_repeats(survey: Survey) -> Repeats:
    """Compare rows at one site, net of the covariates that differ there, and then neighbours."""
    basis = TrendBasis.of(survey.design).apply(survey.design)
    ordinary = least_squares(np.column_stack([basis, survey.values])).coefficients
    residuals = survey.values - basis @ ordinary
    neighborly = max(_semivariance_of_neighbors(survey, residuals), 1e-3 * residuals.var(), 1e-20)
    # A non-detect counts where the other rows press it against its limit, and so all but fix it.
    rows = np.flatnonzero(survey.vagueness < neighborly)
    rows = rows[np.bincount(survey.site_numbers[rows])[survey.site_numbers[rows]] > 1]
    if not rows.size:
        return Repeats(neighborly / 4, neighborly / 20, neighborly, rows)
    _, first, groups, sizes = np.unique(survey.site_numbers[rows], True, True, True)

    def within(column: np.ndarray) -> np.ndarray:
        # Measured from a row of the same site, equal values cancel exactly.
        offsets = column[rows] - column[rows][first][groups]
        return offsets - (np.bincount(groups, offsets) / sizes)[groups]

    freedom = len(rows) - len(sizes)
    least = 0.05 * neighborly / (freedom + 1)
    contrasts = np.column_stack([within(column) for column in basis.T])
    slopes, _, rank, _ = np.linalg.lstsq(contrasts, within(survey.values), rcond=1e-8)
    deviations = within(survey.values) - contrasts @ slopes
    spare = freedom - rank
    if spare < _SPARE_FOR_OWN_SLOPES or deviations @ deviations < least * spare:
        # Few or tied repeats would force their own slopes, so the whole survey gives them.
        deviations, spare = within(residuals), freedom
    squares = np.bincount(groups, deviations**2)
    ranked = _discordant(squares / neighborly, sizes - 1)
    discordant = [rows[first[site] : first[site] + sizes[site]] for site in ranked]
    return Repeats(
        squares.sum() / spare, least, neighborly, np.concatenate([rows[:0], *discordant])
    )


def _discordant(squares: np.ndarray, freedoms: np.ndarray) -> np.ndarray:
    """Return the sites whose χ² stands out alone, or else with all the others."""
    chances = stats.chi2.sf(squares, freedoms)
    total, freedom = squares.sum(), freedoms.sum()
    together = total > 2 * freedom and stats.chi2.sf(total, freedom) < _FALSE_ALARM / 5
    ranked = np.argsort(chances, kind="stable")
    return ranked[chances[ranked] < _FALSE_ALARM / (1 if together else len(squares))]


def _semivariance_of_neighbors(survey: Survey, residuals: np.ndarray) -> float:
    # A repeated site would bring its own disagreement into the yardstick.
    sizes = np.bincount(survey.site_numbers)
    rows = np.cumsum(sizes) - (sizes + 1) // 2
    rows = rows[sizes == 1] if np.mean(sizes == 1) > 0.5 and len(sizes) > 3 else rows
    own = np.arange(0, len(rows), len(rows) // _MOST_COMPARED + 1)
    sites = survey.sites[rows]
    nearest = neighbors.nearest(neighbors.build_tree(sites), sites[own], 1, own)[1][:, 0]
    differences = np.abs(residuals[rows[own]] - residuals[rows[nearest]])
    # Cressie and Hawkins's estimate, unless many ties have pulled it down.
    return float(max(np.mean(np.sqrt(differences)) ** 4 / 0.914, np.mean(differences**2) / 6))


def differ_within_sites(sites: np.ndarray, table: np.ndarray) -> bool:
    """Tell whether any rows at one site are more than copies of one another."""
    order = np.argsort(sites, kind="stable")
    repeated = np.flatnonzero(np.diff(sites[order]) == 0)
    return bool((table[order[repeated]] != table[order[repeated + 1]]).any())


def contradictory_rows(
    sites: np.ndarray, values: np.ndarray, censoring: np.ndarray, errors: np.ndarray
) -> np.ndarray:
    """Return the positions of error-free rows that share a site and cannot have one value."""
    exact = errors == 0
    lowest, highest = np.full(len(sites), np.inf), np.zeros(len(sites))
    ceilings, floors = exact & (censoring <= 0), exact & (censoring >= 0)
    np.minimum.at(lowest, sites[ceilings], values[ceilings])
    np.maximum.at(highest, sites[floors], values[floors])
    rows = np.flatnonzero(exact & (highest > lowest)[sites])
    return rows[np.argsort(sites[rows], kind="stable")]
