"""The posterior against Metropolis sampling of the same posterior, in dense algebra."""

import warnings

import numpy as np
import pytest
from scipy.spatial.distance import cdist

from opd_kriging import LogGaussianOPDRegressor as Regressor
from opd_kriging import censored
from opd_kriging.kriging.priors import Priors

from ...surveys import field

COUNT, NEW, CHAINS = 24, 25, 200
PRIORS = Priors()


def whitened(covariances, residuals):
    """Return Cholesky factors, and the residuals after forward substitution in each."""
    roots, white = np.linalg.cholesky(covariances), np.empty_like(residuals)
    for row in range(COUNT):
        explained = np.einsum("ci,ci->c", roots[:, row, :row], white[:, :row])
        white[:, row] = (residuals[:, row] - explained) / roots[:, row, row]
    return roots, white


class Chains:
    """A state holds the scores of the range, the nugget and six steps, log σ, the mean, and the
    logs of how far each non-detect is below its limit on the warped scale."""

    def __init__(self, sites, logs, below, bends):
        self.sites, self.logs, self.below, self.bends = sites, logs, below, bends
        low, middle, high = np.quantile(measured := logs[~below], [0.25, 0.5, 0.75])
        self.knots = middle + max((high - low) / 1.349, measured.std() / 2) * np.array(PRIORS.knots)
        self.extent = np.hypot(*np.ptp(sites[:COUNT], axis=0))

    def covariance(self, state, count):
        reach = PRIORS.reach * self.extent * np.exp(PRIORS.reach_deviation * state[:, 0])
        ratio = PRIORS.nugget_ratio * np.exp(
            PRIORS.variance_deviation * 2 * np.sinh(state[:, 1] / 2)
        )
        partial_sill = np.exp(2 * state[:, 8]) / (1 + ratio)
        matrices = np.multiply.outer(-3 / reach, cdist(self.sites[:count], self.sites[:count]))
        np.exp(matrices, out=matrices)
        matrices[:, range(count), range(count)] += ratio[:, None]
        matrices *= partial_sill[:, None, None]
        return matrices

    def log_slopes(self, state):
        steps = (PRIORS.step_drifts + PRIORS.step_deviations * state[:, 2:8]) * self.bends
        lower, upper = steps[:, 1::-1].cumsum(axis=1)[:, ::-1], steps[:, 2:].cumsum(axis=1)
        return -np.column_stack([lower, np.zeros(len(state)), upper])

    def warp(self, state, logs):
        ends = np.r_[-np.inf, self.knots], np.r_[self.knots, np.inf]
        lengths = np.clip(logs[:, None], *ends) - np.clip(self.knots[2], *ends)
        return np.exp(self.log_slopes(state)) @ lengths.T

    def residuals(self, state):
        warped = self.warp(state, self.logs) - state[:, 9:10]
        warped[:, self.below] -= np.exp(state[:, 10:])
        return warped

    def log_density(self, state):
        root, white = whitened(self.covariance(state, COUNT), self.residuals(state))
        slopes = self.log_slopes(state)[:, np.searchsorted(self.knots, self.logs[~self.below])]
        # The mean's prior is flat on the scale whose slope is 1 on average.
        jacobian = slopes.sum(axis=1) - slopes.mean(axis=1) + state[:, 10:].sum(axis=1)
        squares = (white**2).sum(axis=1) + (state[:, :8] ** 2).sum(axis=1)
        return jacobian - squares / 2 - np.log(np.einsum("cii->ci", root)).sum(axis=1)

    def run(self, rng, steps=1500):
        state = rng.normal(0, 0.4, (CHAINS, 10 + self.below.sum()))
        density, kept = self.log_density(state), []
        for step in range(steps):
            moves = state[rng.permutation(CHAINS)] - state[rng.permutation(CHAINS)]
            trial = state + 1.7 / np.sqrt(state.shape[1]) * moves * rng.uniform(0.3, 1)
            trial[:, :2] = trial[:, :2].clip(-5, 5)
            found = self.log_density(trial)
            accepted = np.log(rng.random(CHAINS)) < found - density
            state[accepted], density[accepted] = trial[accepted], found[accepted]
            if step >= 500 and step % 25 == 0:
                kept.append(state.copy())
        return np.vstack(kept)

    def fields(self, state, rng):
        root, white = whitened(self.covariance(state, COUNT + NEW), self.residuals(state))
        white = np.hstack([white[..., None], rng.standard_normal((len(state), NEW, 1))])
        warped = (root[:, COUNT:] @ white)[..., 0] + state[:, 9:10]
        corners = np.r_[-50, self.knots, 50]
        lines = zip(warped, self.warp(state, corners), strict=True)
        logs = np.array([np.interp(*line, corners) for line in lines])
        return np.exp(
            np.minimum(logs, self.logs.max() + np.log(PRIORS.ceiling) if self.bends else np.inf)
        )


def fitted(sites, y, **options):
    model = Regressor.recommended(covariance="exponential", local_variance=False, **options)
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        return model.fit(sites[:COUNT], y)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("warping", "hidden"), [(None, 0), ("auto", 0), (None, 0.3), ("auto", 0.3)]
)
def test_the_mean_of_new_sites_has_the_posterior_of_a_long_chain(warping, hidden):
    sites, values = field(COUNT + NEW, 3, reach=0.25, nugget=0.1)
    values, rng = values[:COUNT] ** 1.5, np.random.default_rng(0)
    limit = np.quantile(values, hidden)
    below, values = values < limit, np.maximum(values, limit)
    chains = Chains(sites, np.log(values), below, warping == "auto")
    expected = chains.fields(chains.run(rng), rng).mean(axis=1)

    y = censored(values, below) if hidden else values
    draws = fitted(sites, y, warping=warping).sample_y(sites[COUNT:], 8000, 0).mean(axis=0)
    for level in (0.05, 0.5, 0.95):
        share = np.mean(expected <= np.quantile(draws, level))
        assert share == pytest.approx(level, abs=0.045 if level == 0.5 else 0.02)


@pytest.mark.slow
def test_the_intervals_of_the_parameters_are_those_of_a_long_chain():
    sites, values = field(COUNT + NEW, 5, reach=0.25, nugget=0.1)
    chains = Chains(sites, np.log(values[:COUNT]), np.zeros(COUNT, dtype=bool), False)
    state = chains.run(np.random.default_rng(0))
    (sill, between), lag = chains.covariance(state, 2)[:, 0].T, cdist(sites[:1], sites[1:2])[0]
    ranges = PRIORS.reach * chains.extent * np.exp(PRIORS.reach_deviation * state[:, 0]) / 3
    partial = between * np.exp(lag / ranges)
    expected = {"partial_sill": partial, "range": ranges, "nugget": sill - partial}

    table = fitted(sites, values[:COUNT], warping=None).covariance_summary(0.8)
    for name, draws in expected.items():
        estimate, *ends = table.loc[name, ["estimate", "lower", "upper"]]
        for end, level in zip(ends, (0.1, 0.9), strict=True):
            if end != estimate:  # An interval is stretched to hold an estimate on a bound.
                assert np.mean(draws <= end) == pytest.approx(level, abs=0.025)
