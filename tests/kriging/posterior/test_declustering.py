"""Rows that only repeat others leave the limits about where they were."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from opd_kriging import LogGaussianOPDRegressor as Regressor
from opd_kriging import OPDWarning
from opd_kriging.kriging.covariance.process import Process, Structure
from opd_kriging.kriging.posterior.declustering import declustered
from opd_kriging.kriging.priors import Priors
from opd_kriging.kriging.survey import Samples, Survey

from ...surveys import field

pytestmark = pytest.mark.filterwarnings("ignore::opd_kriging.OPDWarning")
CELLS = np.random.default_rng(5).random((150, 2))


def repeated(sites, values, copies, offset, seed=0):
    rng, count = np.random.default_rng(seed), copies * len(sites)
    shifts = offset * rng.uniform(-1, 1, (count, sites.shape[1]))
    more = np.tile(sites, (copies, 1)) + shifts, np.tile(values, copies)
    return np.vstack([sites, more[0]]), np.r_[values, more[1] * rng.lognormal(0, 0.03, count)]


def kept(sites, values):
    zeros = np.zeros(len(values))
    survey = Survey.of(Samples(sites, "euclidean", sites[:, :0], values, zeros + 1e-3, zeros))
    process = Process((Structure("exponential", 1.0, 0.2),), 0.1)
    return len(declustered(survey, survey.values, process, Priors()).rows)


@given(st.integers(0, 29), st.integers(1, 4), st.sampled_from([0, 1e-5, 1e-3]), st.integers(1, 3))
def test_a_survey_is_worth_its_groups(seed, copies, offset, dimensions):
    sites, values = field(20, seed, dimensions, nugget=0.5)
    offset /= 10 if dimensions == 1 else 1  # Along a line the samples are closer together.
    assert abs(kept(*repeated(sites, values, copies, offset, seed)) - 20) <= 6


@given(st.integers(0, 29))
def test_scattered_samples_and_close_ones_that_differ_all_count(seed):
    sites, values = field(40, seed, nugget=0.5)
    assert kept(sites, values) == 40
    assert kept(np.vstack([sites, sites + 1e-3]), np.r_[values, values * 50]) == 80


def limit(sites, values):
    draws = Regressor.recommended().fit(sites, values).sample_y(CELLS, 1000, 0)
    return np.quantile(draws.mean(axis=0), 0.95)


@pytest.fixture(scope="module")
def plain():
    surveys = [field(16, seed, nugget=0.4) for seed in range(8)]
    return [(sites, values**1.5, limit(sites, values**1.5)) for sites, values in surveys]


@pytest.mark.parametrize(("copies", "offset"), [(1, 0), (3, 0), (1, 0.002), (2, 0.01)])
def test_repeats_and_close_neighbors_do_not_lower_a_limit(plain, copies, offset):
    ratios = [limit(*repeated(*survey, copies, offset)) / alone for *survey, alone in plain]
    assert 0.9 < np.median(ratios) < 1.25


def test_close_neighbors_are_honoured_and_are_not_counted_as_enough():
    sites, values = repeated(*field(15, nugget=0.4), 1, 0.002)
    with pytest.warns(OPDWarning, match="15 distinct samples are too few"):
        model = Regressor.recommended().fit(sites, values)
    np.testing.assert_allclose(model.predict(sites, 2), values, rtol=1e-6)
    np.testing.assert_allclose(model.sample_y(sites, 20, 0).T / values, 1, rtol=1e-5)
