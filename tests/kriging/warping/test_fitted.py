import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.distance import cdist

import opd_kriging as opd
from opd_kriging import LogGaussianOPDRegressor as Regressor
from opd_kriging.warp import Warp

from ...surveys import field, inside

# W rises three times as fast above log y = 3 as below it, so the logs are skewed to the left.
TRUE = Warp(np.array([2.0, 3, 4]), np.array([2.4, 3, 4.8]))
OPTIONS = {"covariance": "exponential", "estimation": "reml", "trend_uncertainty": True}


def skewed(count, seed=0):
    sites, values = field(count, seed, nugget=0.1)
    return sites, np.exp(TRUE.inverse(np.log(values)))


@given(
    st.lists(st.tuples(st.floats(0.01, 3), st.floats(0.01, 3)), min_size=2, max_size=8),
    st.floats(-30, 30),
)
def test_the_inverse_undoes_the_warp(steps, value):
    warp = Warp.from_table(np.cumsum(steps, axis=0))
    assert warp.inverse(warp.forward(np.array(value))) == pytest.approx(value, abs=1e-9)
    np.testing.assert_allclose(warp.forward(warp.logs), warp.warped)


@pytest.mark.parametrize(
    "options", [OPTIONS, OPTIONS | {"solver": "vecchia"}, {"covariance": "exponential"}]
)
def test_the_warp_is_recovered_up_to_a_line(options):
    sites, values = skewed(500)
    logs = np.log(values)
    found = Warp.from_table(Regressor(warping="auto", **options).fit(sites, values).warping_)
    assert np.corrcoef(found.forward(logs), TRUE.forward(logs))[0, 1] > 0.995
    assert np.corrcoef(logs, TRUE.forward(logs))[0, 1] < 0.97
    # It stays in log units on average.
    slopes = found.slopes[np.searchsorted(found.logs[1:-1], logs)]
    assert np.log(slopes).mean() == pytest.approx(0, abs=0.02)


def test_a_log_gaussian_field_keeps_the_plain_log():
    sites, values = field(200)
    warped, plain = (
        Regressor(warping=name, **OPTIONS).fit(sites, values) for name in ("auto", None)
    )
    assert isinstance(warped.predict_distribution(sites), opd.WarpedPredictive)
    assert isinstance(plain.predict_distribution(sites), opd.LogGaussianPredictive)
    np.testing.assert_array_equal(*warped.warping_.T)
    np.testing.assert_allclose(warped.predict(sites + 0.01, 2), plain.predict(sites + 0.01, 2))


def test_the_top_rises_no_faster_than_on_average():
    sites, values = field(400, nugget=0.1)
    heavy = np.exp(Warp(np.array([2.0, 3.5, 4.5]), np.array([2, 3.5, 3.9])).inverse(np.log(values)))
    warp = Warp.from_table(Regressor(warping="auto", **OPTIONS).fit(sites, heavy).warping_)
    assert warp.slopes.min() < 0.7
    assert np.diff(warp.forward(np.log(heavy.max()) + np.array([-0.01, 0, 5]))) / [
        0.01,
        5,
    ] == pytest.approx(1)


@pytest.mark.slow
def test_intervals_cover_and_the_tail_is_nearer_the_truth_than_the_log_models():
    oracle = Regressor(
        covariance=opd.Exponential(0.3, 0.15, 0.1), fixed_coef=[3.2], warping=TRUE.to_table()
    )
    covered, errors = [], []
    for seed in range(6):
        sites, values = skewed(600, seed)
        best, ours, plain = (
            model.fit(sites[:300], values[:300]).predict_distribution(sites[300:])
            for model in (oracle, Regressor(warping="auto", **OPTIONS), Regressor(**OPTIONS))
        )
        covered.append(inside(values[300:], ours.interval(0)))
        errors.append(
            [
                np.abs(np.log(law.quantile(0.99) / best.quantile(0.99))).mean()
                for law in (ours, plain)
            ]
        )
    assert 0.93 <= np.mean(covered) <= 0.97
    assert np.divide(*np.mean(errors, axis=0)) < 0.5


@pytest.mark.slow
@pytest.mark.parametrize("target", ["process", "observation"])
def test_an_error_on_the_log_scale_is_carried_through_the_warp(target):
    rng, error, scores = np.random.default_rng(0), 0.02, []
    for _ in range(25):
        sites = rng.random((300, 2))
        root = np.linalg.cholesky(0.6 * np.exp(-cdist(sites, sites) / 0.8) + 1e-9 * np.eye(300))
        truth = np.exp(TRUE.inverse(3 + root @ rng.standard_normal(300)))
        measured = truth * np.exp(rng.normal(-error / 2, np.sqrt(error), 300))
        # The nugget is the mean error on the warped scale, which leaves no microscale variance.
        model = Regressor(
            covariance=opd.Exponential(0.6, 0.8, 0),
            warping=TRUE.to_table(),
            error_variance=error,
            target=target,
            trend_uncertainty=True,
        )
        with pytest.warns(UserWarning, match="nugget is held"):
            law = model.fit(sites[:200], measured[:200]).predict_distribution(sites[200:])
        scores.append(
            [law.cdf((truth if target == "process" else measured)[200:]), law.quantile(0.5)]
        )
    levels, medians = np.hstack(scores)
    for side in (medians < np.exp(2.7), medians > np.exp(3.1)):
        assert np.mean(np.abs(levels[side] - 0.5) < 0.45) == pytest.approx(0.9, abs=0.03)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("wet", [1, 3, 12])
def test_a_few_large_values_among_zeros_give_a_mean_near_the_datas(wet):
    sites, values = field(80, nugget=0.2)
    rain = np.where(values >= np.sort(values)[-wet], values / 4, 0)
    ours, known, plain = (
        Regressor.recommended(detection_limit=0.1, warping=name, parameter_uncertainty=allowed)
        .fit(sites, rain)
        .predict_distribution(sites + 0.05)
        for name, allowed in (("auto", True), ("auto", False), (None, False))
    )
    assert plain.opd(0).mean() > 100 * rain.mean()
    for predictive in (ours, known):
        assert 0.3 < predictive.opd(0).mean() / rain.mean() < 3
    np.testing.assert_allclose(known.exceedance(0.1), plain.exceedance(0.1))
    assert ours.exceedance(0.1).mean() == pytest.approx(known.exceedance(0.1).mean(), abs=0.015)


@pytest.mark.parametrize("error", [1e-4, 0.05, 2.0])
def test_an_error_learnt_from_repeats_does_not_change_the_mean(error):
    sites, values = field(100, reach=0.4)
    sites = np.tile(sites, (2, 1))
    warped = np.tile(np.log(values), 2) + np.random.default_rng(0).normal(0, np.sqrt(error), 200)
    model = Regressor(warping=TRUE.to_table(), covariance=opd.Exponential(0.3, 0.4, 0.04 + error))
    model.fit(sites, np.exp(TRUE.inverse(warped)))
    new = sites[:20] + 0.02
    measured = model.set_params(target="observation").predict(new)
    np.testing.assert_allclose(model.set_params(target="process").predict(new), measured, 0.004)
    np.testing.assert_allclose(model.sample_y(new, 40_000, 0).mean(axis=1), measured, 0.02)
    for method in ("delta", "simulation"):
        block = model.predict_blocks(new, np.zeros(20), method=method, random_state=0)
        assert block.iloc[0] == pytest.approx(measured.mean(), rel=0.01)


def test_a_fitted_warp_can_be_held():
    sites, values = skewed(200)
    model = Regressor(
        warping="auto", error_variance=0.01, **OPTIONS | {"trend_uncertainty": False}
    ).fit(sites, values)
    assert len(model.warping_) > 2
    held = model.with_fixed_parameters().fit(sites, values)
    np.testing.assert_allclose(held.predict(sites + 0.01, 3), model.predict(sites + 0.01, 3))


@pytest.mark.parametrize("warping", ["yes", True, [[0, 1], [1, 0]], [1, 2]])
def test_a_wrong_warping_is_refused(warping):
    with pytest.raises(ValueError, match="warping, if not None or 'auto', must be a table"):
        Regressor(warping=warping).fit(*field(30))
