import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import ndtri
from sklearn.dummy import DummyRegressor
from sklearn.model_selection import GridSearchCV, KFold, LeaveOneOut, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

import opd_kriging as opd
from opd_kriging import LogGaussianOPDRegressor as Regressor
from opd_kriging.decision.predictive.classes import value_at_score
from opd_kriging.evaluation.metrics import Truth
from opd_kriging.inputs.censoring import Measurements

from ..surveys import field

WARP = [[2, 2.3], [3, 3], [4, 4.4]]
HELD = {"covariance": opd.Exponential(0.3, 0.15, 0.04), "estimation": "reml"}
FOLDS = KFold(3, shuffle=True, random_state=0)
LIMIT = 18.0
PROPER = [
    opd.make_crps_scorer(),
    opd.make_loss_scorer(2),
    opd.make_cost_scorer(0.7, 0.3),
    opd.make_interval_score_scorer("equal_tailed", 0.6),
]
SCORERS = [*PROPER, opd.make_coverage_scorer(), opd.make_width_scorer()]
EVEN_SCORES = ndtri((np.arange(200_000) + 0.5) / 200_000)


def truth_of(values, codes):
    return Truth.of(Measurements(np.array(values, dtype=float), np.array(codes)))


def below_limit(values):
    return opd.censored(np.maximum(values, LIMIT), below=values < LIMIT)


def known_law(shift, variance, lam):
    """Far from its samples, this model predicts log Y ~ N(3 + shift, variance)."""
    covariance, mean = opd.Spherical(variance, 1, 0), 3 + shift + variance / 2
    model = Regressor(lam, covariance=covariance, fixed_coef=[mean])
    return model.fit([[0, 0], [0, 0.5], [0.5, 0]], np.exp([2.9, 3, 3.1]))


@pytest.mark.parametrize("limits", ["one", "two", "both sides"])
@pytest.mark.parametrize("scorer", PROPER, ids=repr)
@pytest.mark.filterwarnings("ignore:λ = 2 carries")  # The three samples only place the model.
def test_the_true_model_scores_best(scorer, limits):
    rng, count = np.random.default_rng(0), 4000
    values = np.exp(3 + rng.permutation(ndtri((np.arange(count) + 0.5) / count)))
    floor = rng.choice([8.0, 20], count) if limits == "two" else 20
    ceiling = 70 if limits == "both sides" else np.inf
    y = opd.censored(np.clip(values, floor, ceiling), values < floor, values > ceiling)
    X, costs = np.tile([0.0, 1.6], (count, 1)), "cost" in repr(scorer)
    lam = 2 * ndtri(0.7) - 1 if costs else 2
    scores = {shift: scorer(known_law(shift, 1, lam), X, y) for shift in (-0.12, 0, 0.12)}
    assert max(scores, key=scores.get) == 0


def test_a_search_on_non_detects_finds_the_true_mean():
    sites, values = field(900, seed=1, reach=0.005)
    model = Regressor(covariance=opd.Exponential(0.3, 0.005, 0.04), detection_limit=25)
    means = {"fixed_coef": [[3.17 + shift] for shift in (-0.15, 0, 0.15)]}
    scoring = {repr(scorer): scorer for scorer in (PROPER[0], opd.make_loss_scorer(0))}
    search = GridSearchCV(model, means, scoring=scoring, cv=FOLDS, refit=False)
    results = search.fit(sites, np.where(values < 25, 0, values)).cv_results_
    assert [results[f"rank_test_{name}"][1] for name in scoring] == [1, 1]


@given(st.floats(-3, 3), st.floats(1, 60), st.floats(1.5, 20), st.booleans())
def test_the_predictor_of_a_clipped_value(lam, floor, ratio, warped):
    law = opd.WarpedPredictive([3], [0.5], WARP) if warped else opd.LogGaussianPredictive(3, 0.5)
    logs = np.log(value_at_score(law, EVEN_SCORES[:, None]).clip(floor, floor * ratio))
    power = lam + 1
    expected = np.mean(np.exp(power * logs)) ** (1 / power) if abs(power) > 1e-5 else None
    truth = Truth(np.ones(1), np.zeros(1), np.array([floor]), np.array([floor * ratio]))
    assert truth.opd(law, lam)[0] == pytest.approx(expected or np.exp(logs.mean()), rel=2e-3)


@pytest.mark.parametrize(("limit", "code"), [(15, -1), (3, -1), (200, -1), (30, 1), (200, 1)])
def test_a_censored_row_is_covered_with_its_chance(limit, code):
    law = opd.WarpedPredictive([3], [0.5], WARP)
    draws, bounds = value_at_score(law, EVEN_SCORES[:, None]), law.interval(2, "conditional", 0.8)
    draws = draws[code * (draws - limit) > 0]
    expected = np.mean((bounds[0, 0] <= draws) & (draws <= bounds[0, 1]))
    assert truth_of([limit], [code]).coverage(law, bounds)[0] == pytest.approx(expected, abs=1e-4)


def test_limits_against_values_known_exactly():
    law, truth = opd.LogGaussianPredictive(np.log([5, 5, 5]), 0), truth_of([9, 2, 2], [-1, -1, 1])
    assert list(truth.coverage(law, law.interval(0))) == [1, 0, 1]
    assert list(truth_of([9, 9, 20], [-1, -1, 0]).opd(law, 1)) == [9, 9, 9]


def test_a_rare_high_limit_does_not_blind_the_other_rows():
    truth = truth_of([500] + [1] * 30 + [7] * 69, [-1] * 31 + [0] * 69)
    assert list(truth.lower) == [500] + [1] * 99
    assert set(truth_of([6] * 10 + [1] * 30 + [7] * 60, [-1] * 40 + [0] * 60).lower) == {6}


@pytest.mark.parametrize("warping", [None, WARP], ids=["log", "warped"])
@pytest.mark.parametrize("wrapper", ["pipeline", "search"])
def test_zeros_are_read_with_the_estimators_limit(wrapper, warping):
    sites, values = field(120)
    text, zeros = below_limit(values), np.where(values < LIMIT, 0, values)
    plain = Regressor(1, warping=warping, **HELD).fit(sites[:80], text[:80])
    model = make_pipeline(
        FunctionTransformer(), Regressor(1, warping=warping, detection_limit=LIMIT, **HELD)
    )
    if wrapper == "search":
        model = GridSearchCV(model, {}, scoring=PROPER[0], cv=FOLDS, error_score="raise")
    model.fit(sites[:80], zeros[:80])
    for scorer in SCORERS:
        expected = scorer(plain, sites[80:], text[80:])
        assert scorer(model, sites[80:], zeros[80:]) == pytest.approx(expected)
    with pytest.raises(ValueError, match="detection_limit="):
        PROPER[0](plain, sites[80:], zeros[80:])


def test_measured_test_values_are_scored_in_full():
    sites, values = field(120)
    model = Regressor(**HELD).fit(sites[:80], below_limit(values[:80]))
    expected = model.predict_distribution(sites[80:]).crps(values[80:]).mean()
    assert PROPER[0](model, sites[80:], values[80:]) == pytest.approx(-expected)


def test_single_rows_are_clipped_whether_or_not_they_were_detected():
    sites, values = field(25)
    model, y = Regressor(fixed_coef=[3.2], **HELD), below_limit(values)
    scores = cross_val_score(model, sites, y, cv=LeaveOneOut(), scoring=PROPER[0])
    for (train, test), score in zip(LeaveOneOut().split(sites), scores, strict=True):
        predictive = model.fit(sites[train], y[train]).predict_distribution(sites[test])
        assert -score == pytest.approx(predictive.crps(values[test], lower=LIMIT)[0])


def test_other_regressors_are_clipped_too():
    X, y, two = np.zeros((3, 1)), ["<5", 3, 9], DummyRegressor().fit([[0]], [2])
    assert opd.make_cost_scorer(3, 1)(two, X, y) == pytest.approx(-4)
    assert opd.make_loss_scorer(1)(two, X, y) == pytest.approx(-16 / 10 / 3)


def test_a_shuffled_series_beside_an_array_is_not_suspected():
    y = pd.Series([1.0, 2, 3], index=[2, 0, 1])
    assert opd.make_cost_scorer(1, 1)(DummyRegressor().fit([[0]], [1]), np.zeros((3, 1)), y) == -1


@pytest.mark.parametrize("refit", [False, True])
def test_leave_one_out_coverage_of_non_detects(refit):
    sites, values = field(30)
    y = np.where(values < LIMIT, 0, values)
    model = Regressor(warping=WARP, detection_limit=LIMIT, fixed_coef=[3.2], **HELD)
    pipeline = make_pipeline(FunctionTransformer(), model)
    table = opd.loocv_coverage(pipeline, sites, y, [1], refit, confidence_level=0.7)
    left_out = model.fit(sites, y).loo_distribution()
    for kind in table:
        bounds = left_out.interval(1, kind, 0.7)
        expected = truth_of(model.y_train_, model.censoring_).coverage(left_out, bounds)
        assert 0 < np.mean(expected % 1 > 0) < 1
        assert table[kind][1] == pytest.approx(expected.mean(), abs=0.005)


def test_choosing_lambda_with_non_detects_and_a_warp():
    sites, values = field(90)
    model = make_pipeline(FunctionTransformer(), Regressor(warping=WARP, **HELD))
    y = pd.Series(below_limit(values))
    ours, theirs = (
        opd.cross_validate_lambda(model, sites, y, [-1, 4], scoring=scoring, cv=FOLDS)
        for scoring in (opd.make_cost_scorer(1, 1), "neg_mean_absolute_error")
    )
    np.testing.assert_allclose(ours, theirs)
    found = opd.select_lambda(model.fit(sites, y), sites[:3] + 0.01, [-6, -1, 6])
    bounds = model.predict(sites[:3] + 0.01, lam=-1, return_interval="unconditional")[1]
    np.testing.assert_allclose(found.widths.loc[-1], np.diff(bounds)[:, 0])
