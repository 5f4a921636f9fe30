import geopandas
import numpy as np
import pandas as pd
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.distance import cdist
from scipy.special import ndtr

from opd_kriging import Exponential, LogGaussianOPDRegressor, OPDWarning, suggest_samples
from opd_kriging.sampling.verdicts import chance_settled, chance_wrong

from ..cleanup.conftest import lattice, survey

CELLS = lattice(10)
EAST = (CELLS["x"] > 50).to_numpy()
SIDES = geopandas.GeoDataFrame(geometry=[shapely.box(0, 0, 50, 100), shapely.box(50, 0, 100, 100)])


@pytest.fixture(scope="module")
def model():
    held = {"covariance": Exponential(0.4, 20, 0.05), "error_variance": 0.02, "fixed_coef": [2.8]}
    return LogGaussianOPDRegressor(**held).fit(*survey(12))


@pytest.fixture(scope="module")
def middles(model):
    """The median of each side's mean."""
    drawn = model.sample_y(CELLS, 2000, 0)
    return np.median(drawn[~EAST].mean(axis=0)), np.median(drawn[EAST].mean(axis=0))


@given(st.floats(0, 2.5), st.floats(0.3, 0.95))
def test_the_chances_are_those_of_simulated_updates(score, explained):
    news, rest = np.random.default_rng(0).standard_normal((2, 50_000))
    later = (score + np.sqrt(explained) * news) / np.sqrt(1 - explained)
    asked = np.array(score), np.array(explained)
    assert chance_wrong(*asked) == pytest.approx(np.mean(later * (later + rest) < 0), abs=0.01)
    settled = np.mean(ndtr(np.abs(later + 0.25 * rest)) > 0.95)
    assert chance_settled(*asked) == pytest.approx(settled, abs=0.01)


@pytest.mark.parametrize("side", [0, 1])
def test_samples_go_to_the_unit_in_doubt(model, middles, side):
    thresholds = pd.Series({1 - side: 1000, side: 1.1 * middles[side]})
    sites = suggest_samples(model, CELLS, 5, areas=SIDES, threshold=thresholds)
    assert (EAST[sites.index] == side).all()
    assert sites["remaining_loss"].is_monotonic_decreasing
    assert cdist(*[sites[["x", "y"]]] * 2)[np.triu_indices(5, 1)].mean() > 20
    shorter = suggest_samples(model, CELLS, 2, areas=SIDES, threshold=thresholds)
    pd.testing.assert_frame_equal(shorter, sites[:2], atol=1e-5)


def test_remaining_loss_is_the_share_of_wrong_verdicts_left(model, middles):
    threshold = 1.05 * middles[1]
    sites = suggest_samples(model, CELLS[EAST], 8, areas=[0] * 50, threshold=threshold)
    # Exact Gaussian conditioning on the chosen samples, in each of many truths.
    rng, logs = np.random.default_rng(1), np.log(model.sample_y(CELLS[EAST], 4000, 1))
    rows, covariance = CELLS.index[EAST].get_indexer(sites.index), np.cov(logs)
    gain = np.linalg.solve(covariance[np.ix_(rows, rows)] + 0.02 * np.eye(8), covariance[rows]).T
    moves = gain @ (logs[rows] + rng.normal(0, np.sqrt(0.02), (8, 4000)))
    chances = (np.exp(moves[:, :1000]).T @ np.exp(logs - moves) / 50 > threshold).mean(axis=1)
    today = (np.exp(logs).mean(axis=0) > threshold).mean()
    left = np.minimum(chances, 1 - chances).mean() / min(today, 1 - today)
    assert sites["remaining_loss"].iloc[-1] == pytest.approx(left, abs=0.06)


def test_candidates_grids_and_cut_polygons(model, middles):
    options = {"areas": SIDES, "threshold": middles[1]}
    candidates = pd.DataFrame({"x": [75, 76, 900], "y": [50, 20, 900]}, index=list("abc"))
    assert {*suggest_samples(model, CELLS, 2, candidates=candidates, **options).index} == {*"ab"}
    for more in ({"spacing": 10}, {"spacing": 10, "bounds": (0, 0, 100, 100)}):
        sites = suggest_samples(model, None, 2, **options, **more)
        assert (sites["x"] > 50).all()
        assert len(model.predict(sites)) == 2


def test_a_site_that_is_known_is_not_sampled_again():
    X, y = survey(12)
    exact = LogGaussianOPDRegressor(covariance=Exponential(0.4, 20, 0.05)).fit(X, y)
    with pytest.warns(OPDWarning, match="Only 0 of the 2"):
        suggest_samples(exact, CELLS, 2, candidates=X, areas=EAST, threshold=y.mean())


def test_sure_verdicts_need_no_samples(model):
    with pytest.warns(OPDWarning, match="could change a verdict"):
        assert suggest_samples(model, CELLS, 3, areas=EAST, threshold=1e4).empty


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "need a threshold"),
        ({"threshold": [1, 2, 3]}, "one value per area"),
        ({"threshold": 9, "lam": 1}, "not both"),
    ],
)
def test_bad_arguments_are_refused(model, options, message):
    with pytest.raises(ValueError, match=message):
        suggest_samples(model, CELLS, 3, areas=EAST, **options)
