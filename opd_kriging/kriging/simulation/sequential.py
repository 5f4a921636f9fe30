"""Conditional simulation in time and memory linear in the sites.

A kriging error does not depend on the data. So a field and a survey of it are simulated, the survey
is kriged, and what that misses is added to the real prediction. The draws then have the mean of
`predict`, and the error in the trend is one more part of the simulated field. This is conditioning
by kriging (Chilès and Delfiner 1999).
"""

from collections.abc import Iterator

import numpy as np
from scipy import linalg
from tqdm import tqdm

from ..covariance.process import Process
from ..gaussian import GaussianModel
from ..solvers.choice import samples_per_prediction
from ..solvers.interface import SINGULAR_SHARE
from ..survey import site_numbers
from .interface import Batch, Field, Sites
from .sweep import BUNDLE, Normals, Sweep, coarse_to_fine

# Small batches reuse their memory. Large ones repay kriging every site anew for each.
_SMALL_BATCH, _LARGE_BATCH = 2**22, 2**24
_WIDEST_BATCH = 256
_ROWS_AT_ONCE = 2**16
_JOINT_ROWS = 256


class SequentialField(Field):
    """W at any number of sites, without the white noise ξ if `smooth`.

    `noise` is the variance added to each row alone. Rows at one place share all else.
    """

    def __init__(
        self,
        gaussian: GaussianModel,
        sites: Sites,
        uncertain: bool,
        smooth: bool,
        noise: np.ndarray | float,
        verbose: bool,
    ) -> None:
        scales = sites.scales
        self._survey = survey = _SimulatedSurvey(gaussian, uncertain)
        self._structures = _Structures(survey, gaussian.survey.place(sites.coordinates), verbose)
        self._loadings = gaussian.trend.loadings(sites.design, uncertain).astype(np.float32)
        self._nugget = 0.0 if smooth else gaussian.process.nugget
        self._noise = np.broadcast_to(noise, len(scales))
        self.microscale = scales * gaussian.process.nugget * smooth
        self.mean, self.variance = sites.mean.copy(), sites.variance - self.microscale
        if self.microscale.any():
            # At a sample, kriging predicts ξ too, which no area shares.
            sampled = np.flatnonzero(np.isin(self._structures.targets, self._structures.samples))
            for start in range(0, len(sampled), _JOINT_ROWS):
                rows = sampled[start : start + _JOINT_ROWS]
                joint = gaussian.joint(*sites.subset(rows)[:3], uncertain, True)
                self.mean[rows], self.variance[rows] = joint.mean, np.diag(joint.covariance)
        self._factors = np.sqrt(scales * (self.variance > 0)).astype(np.float32)
        self.variance = np.maximum(self.variance, 0) + noise

    def batches(self, count: int, rng: np.random.Generator) -> Iterator[Batch]:
        """See `Field.batches`."""
        seeds = rng.integers(2**63, size=(-(-count // BUNDLE), 2))
        rows = max(len(self._structures.places), len(self.mean))
        values = _SMALL_BATCH if self._survey.is_kriged_whole else _LARGE_BATCH
        width = max(min(values // rows, _WIDEST_BATCH) // BUNDLE, 1) * BUNDLE
        for start in range(0, count, width):
            own = seeds[start // BUNDLE : (start + width) // BUNDLE]
            yield Batch(slice(start, min(start + width, count)), own)

    def errors(self, batch: Batch) -> np.ndarray:
        """See `Field.errors`."""
        normals, survey, structures = Normals(batch.source), self._survey, self._structures
        coefficients = normals.draw(self._loadings.shape[1])
        trend = survey.loadings @ coefficients
        errors = structures.errors(trend + normals.scaled(survey.nugget + survey.noise), normals)
        if self._nugget:
            # At a sample the errors of all parts sum to 0, so ξ takes its share of the others'.
            share = self._nugget / (self._nugget + survey.noise)
            errors[structures.samples] -= share[:, None] * (errors[structures.samples] + trend)
            variances = np.full(len(errors), self._nugget)
            variances[structures.samples] *= 1 - share
            errors += normals.scaled(variances)
        errors = errors[structures.targets]
        if len(coefficients):
            errors += self._loadings @ coefficients
        errors *= self._factors[:, None]
        if self._noise.any():
            errors += normals.scaled(self._noise)
        return errors[:, : batch.columns.stop - batch.columns.start]


class _SimulatedSurvey:
    """The survey with one row for each site, whose `noise` is that of its rows' weighted mean."""

    def __init__(self, gaussian: GaussianModel, uncertain: bool) -> None:
        survey, self.gaussian, self.nugget = gaussian.survey, gaussian, gaussian.process.nugget
        pooling = survey.pooling()
        self.sites, self.noise = survey.sites[survey.first_rows], pooling.noise
        self.loadings = pooling.mean(gaussian.trend.loadings(survey.design, uncertain))
        self.is_kriged_whole = samples_per_prediction(survey, gaussian.options) >= len(survey)


class _Structures:
    """The kriging errors of the correlated part η, at the distinct places of samples and targets.

    `samples` and `targets` give the row of each in `places`. Where kriging uses every sample, the
    samples lead the exact head, and are kriged there alone: beyond it they say nothing more.
    """

    def __init__(self, survey: _SimulatedSurvey, targets: np.ndarray, verbose: bool) -> None:
        self._survey, count = survey, len(survey.sites)
        both = np.vstack([survey.sites, targets])
        numbers = site_numbers(both, "euclidean")
        places = np.empty((numbers.max() + 1, both.shape[1]))
        places[numbers] = both
        process, leading = survey.gaussian.process, numbers[: count * survey.is_kriged_whole]
        # A process of noise alone still has its first structure, which draws zeros.
        parts = [part for part in process.structures if part.partial_sill] or process.structures[:1]
        # Each has a path of its own, as what is coarse on one's axes may be fine on another's.
        frames = (Process((part,)).neighbor_axes(places.shape[1]) for part in parts)
        paths = [coarse_to_fine(places @ axes.T, leading) for axes in frames]
        self.places = places[first := paths[0][0]]
        self.samples, self.targets = np.split(np.argsort(first)[numbers], [count])
        self._rows = [
            slice(None) if np.array_equal(order, first) else np.argsort(order)[first]
            for order, _ in paths[1:]
        ]
        total = len(parts) * len(places)
        with tqdm(desc="Neighbours", total=total, unit=" sites", disable=not verbose) as bar:
            self._sweeps = [
                Sweep(part, places[order], ends, bar.update)
                for part, (order, ends) in zip(parts, paths, strict=True)
            ]
        if survey.is_kriged_whole:
            solver = survey.gaussian.solver
            self._crosses = [sweep.head_covariance(count) for sweep in self._sweeps]
            jitter = max(solver.jitter, SINGULAR_SHARE * solver.variance)
            among = np.diag(survey.nugget + survey.noise + jitter)
            among += sum(cross[:count] for cross in self._crosses)
            self._factor = linalg.cho_factor(among, overwrite_a=True)

    def errors(self, rest: np.ndarray, normals: Normals) -> np.ndarray:
        """Return η less its kriging from samples that hold η plus `rest`."""
        heads = [sweep.draw_head(normals) for sweep in self._sweeps]
        if self._survey.is_kriged_whole:
            data = rest + sum(head[: len(rest)] for head in heads)
            solved = linalg.cho_solve(self._factor, data, check_finite=False)
            heads = [head - c @ solved for head, c in zip(heads, self._crosses, strict=True)]
        errors = self._sweeps[0].extend(heads[0], normals)
        for sweep, head, rows in zip(self._sweeps[1:], heads[1:], self._rows, strict=True):
            errors += sweep.extend(head, normals)[rows]
        if not self._survey.is_kriged_whole:
            self._subtract_kriging(errors, rest + errors[self.samples])
        return errors

    def _subtract_kriging(self, errors: np.ndarray, data: np.ndarray) -> None:
        gaussian, wanted = self._survey.gaussian, np.unique(self.targets)
        columns = data[gaussian.survey.site_numbers]
        for start in range(0, len(wanted), _ROWS_AT_ONCE):
            rows = wanted[start : start + _ROWS_AT_ONCE]
            sites = self.places[rows]
            if self._survey.nugget:
                # Exactly at a sample the solver would predict ξ as well as η.
                sites[np.isin(rows, self.samples), 0] += 1e-11 * gaussian.survey.extent
            errors[rows] -= gaussian.solver.krige(sites, columns)[0]
