"""The training data: as the caller gave them, and as the solvers take them."""

import functools
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from ..warp import Warp
from . import geometry

_MOST_SEARCHED = 10_000
_OF_SITES = ("site_numbers", "extent", "spacing")


@dataclass(frozen=True)
class Samples:
    """The rows in the caller's order. `design` has no intercept column.

    `censoring` is −1 where a value is only known to be below its entry in `values`, and 1 where it
    is above. `vagueness` is any further noise of each row on the Gaussian scale, as from covariates
    that are only estimates. `usual` marks the rows whose errors a new row may share, if not all.
    """

    coordinates: np.ndarray
    metric: str
    design: np.ndarray
    values: np.ndarray
    error_variances: np.ndarray
    censoring: np.ndarray
    vagueness: np.ndarray | None = None
    usual: np.ndarray | None = None


class PseudoObservations(NamedTuple):
    """For each censored row of a `Survey`, a value's distance from the limit, and its noise."""

    offsets: np.ndarray
    variances: np.ndarray


@dataclass(frozen=True)
class Survey:
    """The rows sorted by place, so that no result depends on the caller's order.

    `values` start as log Z + σ²ε/2, whose mean is x'β − σ²W/2. An error-free row that repeats
    another exactly would make the covariance singular and adds nothing, so the two share one row
    here. `positions` gives the row here of each of the caller's rows. `vagueness` is the further
    noise of the samples, and of a value that stands in for a censored one.
    """

    sites: np.ndarray
    design: np.ndarray
    values: np.ndarray
    error_variances: np.ndarray
    censoring: np.ndarray
    vagueness: np.ndarray
    usual: np.ndarray
    origin: np.ndarray
    metric: str
    positions: np.ndarray

    @classmethod
    def of(cls, samples: Samples, merge: bool = True) -> Self:
        """Sort and place the samples. Unless `merge`, exact copies keep a row each."""
        places = geometry.standard_form(samples.coordinates, samples.metric)
        order = _by_place(places)
        is_new = _changes(places[order])
        if not is_new.all():
            keys = np.column_stack(
                [places, samples.values, samples.error_variances, samples.design, samples.censoring]
            )
            order = np.lexsort(keys.T[::-1])
            is_new = _changes(keys[order]) | (samples.error_variances[order] > 0) | (not merge)
        positions = np.empty(len(order), dtype=int)
        positions[order] = np.cumsum(is_new) - 1
        rows = order[is_new]
        origin = geometry.centre(places[rows], samples.metric)
        errors = samples.error_variances[rows]
        return cls(
            geometry.embed(samples.coordinates[rows], origin, samples.metric),
            samples.design[rows],
            np.log(samples.values[rows]) + errors / 2,
            errors,
            samples.censoring[rows],
            np.zeros(len(rows)) if samples.vagueness is None else samples.vagueness[rows],
            np.ones(len(rows), dtype=bool) if samples.usual is None else samples.usual[rows],
            origin,
            samples.metric,
            positions,
        )

    def __len__(self) -> int:
        return len(self.sites)

    @functools.cached_property
    def site_numbers(self) -> np.ndarray:
        """The site of each row, counting from 0. Rows at one site are consecutive."""
        return np.cumsum(_changes(self.sites)) - 1

    @property
    def first_rows(self) -> np.ndarray:
        """The first row of each site."""
        return np.flatnonzero(np.diff(self.site_numbers, prepend=-1))

    @property
    def originals(self) -> np.ndarray:
        """For each row here, the first of the caller's rows that it stands for."""
        return np.unique(self.positions, return_index=True)[1]

    @functools.cached_property
    def error_variance(self) -> float:
        """σ²ε of a row that has none of its own, such as a new one: the usual rows' mean."""
        return _mean(self.error_variances[self.usual | ~self.usual.any()])

    @functools.cached_property
    def error_in_nugget(self) -> float:
        """The σ²ε that a nugget includes when users state or read one: the mean of all rows'."""
        return _mean(self.error_variances)

    def pooling(self, error: float = 0.0) -> "Pooling":
        """Return the rows pooled by site, if each has this `error` on top of its own noise."""
        return Pooling(self.site_numbers, self.noise + error, self.values.var())

    def pooled(self, pooling: "Pooling") -> Self:
        """Return a row for each site, with the mean and the noise of its rows."""
        values, noise = pooling.mean(self.values), pooling.noise
        first = self.subset(self.first_rows)
        return replace(first, values=values, error_variances=noise, vagueness=0 * noise)

    @functools.cached_property
    def extent(self) -> float:
        """The diagonal of the sites' bounding box."""
        return geometry.diagonal(self.sites)

    @property
    def noise(self) -> np.ndarray:
        """The variance of each value about the field."""
        return self.error_variances + self.vagueness

    def prepared(
        self, warp: Warp | None, given_errors: bool, pseudo_observations: PseudoObservations | None
    ) -> Self:
        """Return the survey on the Gaussian scale, with a noisy value in place of each limit.

        `given_errors` are on the log scale, and go through the warp too.
        """
        survey = self if warp is None or warp.is_identity else self._warped(warp, given_errors)
        return (
            survey
            if pseudo_observations is None
            else survey._with_pseudo_observations(pseudo_observations)
        )

    def _warped(self, warp: Warp, with_errors: bool) -> Self:
        errors = self.error_variances
        if with_errors and errors.any():
            # The mean slope across one deviation, which does not jump at a bend.
            reach = np.sqrt(errors)
            errors = (
                warp.forward(self.values + reach) - warp.forward(self.values - reach)
            ) ** 2 / 4
        shift = 0 if with_errors else errors / 2
        return self.changed(
            values=warp.forward(self.values - shift) + shift, error_variances=errors
        )

    def _with_pseudo_observations(self, pseudo_observations: PseudoObservations) -> Self:
        values, vagueness, rows = self.values.copy(), self.vagueness.copy(), self.censoring != 0
        values[rows] += pseudo_observations.offsets
        vagueness[rows] += pseudo_observations.variances
        return self.changed(values=values, vagueness=vagueness)

    def changed(self, **columns: Any) -> Self:
        """Return other columns at the same sites, keeping what is known of those."""
        survey = replace(self, **columns)
        vars(survey).update({name: vars(self)[name] for name in _OF_SITES if name in vars(self)})
        return survey

    @property
    def has_third(self) -> bool:
        """Whether the last axis is a third coordinate, such as depth or time."""
        return len(self.origin) == 3

    @functools.cached_property
    def horizontal(self) -> Self:
        """The survey without its third coordinate, if anything is left of its extent."""
        flat = self.has_third and np.ptp(self.sites[:, :-1], axis=0).any()
        return replace(self, sites=self.sites[:, :-1], origin=self.origin[:2]) if flat else self

    @functools.cached_property
    def spacing(self) -> float:
        """The median distance from a site to the nearest other one."""
        sites = self.sites[_changes(self.sites)]
        # Sites are sorted by place, so a run of them is a strip of the survey.
        start = max(len(sites) - _MOST_SEARCHED, 0) // 2
        sites = sites[start : start + _MOST_SEARCHED]
        return float(np.median(KDTree(sites).query(sites, 2)[0][:, 1]))

    def subset(self, rows: np.ndarray) -> Self:
        """Return some rows, given in rising order."""
        names = ("sites", "design", "values", "error_variances", "censoring", "vagueness", "usual")
        columns = {name: getattr(self, name)[rows] for name in names}
        return replace(self, **columns, positions=np.arange(len(rows)))

    def place(self, coordinates: np.ndarray) -> np.ndarray:
        """Return other coordinates in the frame of `sites`."""
        return geometry.embed(coordinates, self.origin, self.metric)


class Pooling:
    """Rows that share a site, as one: their mean, weighted by the precision of each.

    Such rows share η and ξ, so that mean carries all that they say of the field. `sites` numbers
    the site of each row, and `scale` is a variance beside which an error-free row's is negligible.
    """

    def __init__(self, sites: np.ndarray, noise: np.ndarray, scale: float = 1.0) -> None:
        self.sites, self._noise = sites, noise
        # An error-free row gets a weight that is overwhelming but finite.
        self.precisions = 1 / np.maximum(noise, 1e-12 * (scale or 1))
        self.totals = np.bincount(sites, self.precisions)
        self.shares = self.precisions / self.totals[sites]

    @property
    def noise(self) -> np.ndarray:
        """The variance of each site's mean."""
        return np.where(np.bincount(self.sites, self._noise == 0), 0, 1 / self.totals)

    def mean(self, columns: np.ndarray) -> np.ndarray:
        """Return a row for each site."""
        if columns.ndim == 1:
            return np.bincount(self.sites, self.shares * columns)
        return self._matrix @ columns

    @functools.cached_property
    def _matrix(self) -> sparse.csr_array:
        return sparse.csr_array((self.shares, (self.sites, np.arange(len(self.sites)))))


def site_numbers(coordinates: np.ndarray, metric: str) -> np.ndarray:
    """Return a number for each row, equal for rows at one site."""
    places = geometry.standard_form(coordinates, metric)
    order = _by_place(places)
    numbers = np.empty(len(order), dtype=int)
    numbers[order] = np.cumsum(_changes(places[order])) - 1
    return numbers


def _mean(values: np.ndarray) -> float:
    return float(values.min() + (values - values.min()).mean())  # Exact if all are equal.


def _by_place(places: np.ndarray) -> np.ndarray:
    order = np.argsort(places[:, 0])  # Ten times as fast as sorting on every column.
    return order if np.diff(places[order, 0]).all() else np.lexsort(places.T[::-1])


def _changes(rows: np.ndarray) -> np.ndarray:
    return np.concatenate([[True], (rows[1:] != rows[:-1]).any(axis=1)])
