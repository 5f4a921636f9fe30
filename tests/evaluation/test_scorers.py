import pickle

import geopandas
import numpy as np
import pandas as pd
import pytest
import sklearn
from scipy.spatial.distance import cdist
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import Ridge
from sklearn.model_selection import GridSearchCV, KFold, LeaveOneOut, cross_val_score

import opd_kriging as opd
from opd_kriging import LogGaussianOPDRegressor as Regressor

from ..estimator.test_regressor import FOLDS, encoded
from ..surveys import PUBLISHED, field, inside


@pytest.mark.parametrize("wrapper", ["none", "pipeline", "search"])
def test_scorers_see_through_wrappers_and_pickle(meuse, wrapper):
    train, test = next(FOLDS.split(meuse.data))
    model = Regressor(
        2, covariance=PUBLISHED["covariance"], interval="unconditional", confidence_level=0.8
    )
    X, y = meuse.data.iloc[test], meuse.target.to_numpy()[test]
    distribution = model.fit(meuse.data.iloc[train], meuse.target[train]).predict_distribution(X)
    own, other = (
        distribution.interval(2, "unconditional", 0.8),
        distribution.interval(2, "equal_tailed", 0.5),
    )
    prediction = distribution.opd(2)
    expected = [
        (opd.make_coverage_scorer(), inside(y, own)),
        (opd.make_coverage_scorer("equal_tailed", 0.5), inside(y, other)),
        (opd.make_width_scorer(), own[:, 0] - own[:, 1]),
        (opd.make_interval_score_scorer(), -opd.interval_score(y, own, 0.8)),
        (opd.make_crps_scorer(), -distribution.crps(y)),
        (opd.make_loss_scorer(1), -((y - prediction) ** 2) / (2 * prediction)),
        (opd.make_cost_scorer(3, 1), -np.where(y > prediction, 3, 1) * np.abs(y - prediction)),
    ]
    if wrapper != "none":
        model = encoded(model)
        model = GridSearchCV(model, {"krige__lam": [2]}, cv=FOLDS) if wrapper == "search" else model
        model.fit(meuse.data.iloc[train], meuse.target[train])
    for scorer, rows in expected:
        assert pickle.loads(pickle.dumps(scorer))(model, X, y) == pytest.approx(rows.mean())


SCORERS = [
    opd.make_coverage_scorer(confidence_level=0.5),
    opd.make_width_scorer(),
    opd.make_interval_score_scorer(),
    opd.make_crps_scorer(),
    opd.make_loss_scorer(1),
    opd.make_cost_scorer(3, 1),
]
SITES, VALUES = field(90)
WEIGHTS = np.random.default_rng(0).integers(0, 4, 90)
HELD = Regressor(1, covariance=opd.Exponential(0.3, 0.15, 0.04))


@pytest.mark.parametrize("scorer", SCORERS, ids=repr)
@pytest.mark.parametrize("share_censored", [0, 0.3])
def test_a_weight_counts_as_that_many_rows(scorer, share_censored):
    limit = np.quantile(VALUES, share_censored)
    y = opd.censored(np.maximum(VALUES, limit), below=limit > VALUES)
    model, rows = HELD.fit(SITES[:50], VALUES[:50]), np.repeat(np.arange(50, 90), WEIGHTS[50:])
    weighted = scorer(model, SITES[50:], y[50:], sample_weight=WEIGHTS[50:])
    assert weighted == pytest.approx(scorer(model, SITES[rows], y[rows]))


@pytest.mark.parametrize("request_", [None, True, "declustering"])
def test_weights_are_routed_to_the_scorers(request_):
    scorer, cv = opd.make_cost_scorer(3, 1), KFold(2)
    expected = [
        scorer(HELD.fit(SITES[train], VALUES[train]), SITES[test], VALUES[test], WEIGHTS[test])
        for train, test in cv.split(SITES)
    ]
    params = {request_ if isinstance(request_, str) else "sample_weight": WEIGHTS}
    with sklearn.config_context(enable_metadata_routing=True):
        if request_:
            scorer = pickle.loads(pickle.dumps(scorer.set_score_request(sample_weight=request_)))
        options = {"scoring": scorer, "cv": cv, "params": params}
        np.testing.assert_allclose(cross_val_score(HELD, SITES, VALUES, **options), expected)
        path = opd.cross_validate_lambda(HELD, SITES, VALUES, [1], **options)
        search = GridSearchCV(HELD, {"lam": [1]}, scoring={"cost": scorer}, refit="cost", cv=cv)
        best = search.fit(SITES, VALUES, **params).best_score_
    np.testing.assert_allclose([path["mean_test_score"].item(), best], np.mean(expected))


def test_several_scorers_in_a_search_of_a_weighted_model_without_routing():
    scoring = {"cost": opd.make_cost_scorer(1, 1), "error": "neg_mean_absolute_error"}
    search = GridSearchCV(Ridge(), {"alpha": [1]}, scoring=scoring, refit=False)
    results = search.fit(SITES, VALUES, sample_weight=WEIGHTS).cv_results_
    np.testing.assert_allclose(results["mean_test_cost"], results["mean_test_error"])


@pytest.mark.parametrize(
    ("weights", "message"),
    [([1, -1], "not negative"), ([1, 2, 3], r"per row \(2\)"), ([0, 0], "is 0 in all 2 rows")],
)
def test_bad_weights(weights, message):
    with pytest.raises(ValueError, match=f"sample_weight.*{message}"):
        SCORERS[-1](Ridge().fit(SITES, VALUES), SITES[:2], VALUES[:2], weights)


def test_interval_score_charges_for_misses_on_both_sides():
    np.testing.assert_allclose(opd.interval_score([1, 5, 13], [[2, 10]] * 3, 0.9), [28, 8, 68])


def test_interval_scorers_name_a_model_they_cannot_use():
    with pytest.raises(TypeError, match="got Ridge"):
        opd.make_width_scorer()(Ridge().fit([[0], [1]], [1, 2]), [[0]], [1])


@pytest.mark.parametrize(
    "scoring",
    [opd.make_cost_scorer(3, 1), opd.make_width_scorer(), "neg_mean_absolute_error"],
    ids=repr,
)
def test_the_lambda_path_gives_the_scores_of_a_grid_search(meuse, scoring):
    pipeline, lams = encoded(Regressor(duplicates=meuse.duplicates)), [-1, 0.5, 4]
    options = {"scoring": scoring, "cv": FOLDS}
    path = opd.cross_validate_lambda(pipeline, meuse.data, meuse.target, lams, **options)
    search = GridSearchCV(pipeline, {"krige__lam": lams}, **options).fit(meuse.data, meuse.target)
    np.testing.assert_allclose(path, pd.DataFrame(search.cv_results_)[path.columns], rtol=1e-10)
    assert pipeline[-1].lam == 0


@pytest.mark.filterwarnings("ignore:R.2 score is not well-defined")
def test_the_lambda_path_refuses_nan_scores(meuse):
    model = Regressor(covariates=[], covariance=PUBLISHED["covariance"])
    with pytest.raises(ValueError, match="gave NaN in 5 folds"):
        opd.cross_validate_lambda(
            model, meuse.data[:5], meuse.target[:5], [0], scoring="r2", cv=LeaveOneOut()
        )


def test_select_lambda_on_meuse(meuse, fitted):
    sites = meuse.grid.sample(30, random_state=0)
    found = opd.select_lambda(fitted, sites)
    assert -0.7 <= found.lam <= 0
    assert found.lam == np.median(found.widths.idxmin())
    bounds = fitted.predict(sites, 1.5, return_interval="unconditional")[1]
    np.testing.assert_allclose(found.widths.loc[1.5], bounds[:, 1] - bounds[:, 0])
    with pytest.warns(UserWarning, match="end of the candidates"):
        opd.select_lambda(fitted, sites, [2, 3])


@pytest.mark.parametrize("options", [{}, {"block_size": 600}, {"shuffle": True, "random_state": 0}])
def test_spatial_folds_keep_blocks_whole_and_test_further_away(meuse, options):
    folds, sites = opd.SpatialBlockKFold(4, **options), meuse.data[["x", "y"]].to_numpy()
    blocks, splits = folds.get_blocks(meuse.data), list(folds.split(meuse.data))
    assert sorted(np.concatenate([test for _, test in splits])) == list(range(155))
    assert not any(set(blocks[train]) & set(blocks[test]) for train, test in splits)

    def gap(splits):
        return np.mean(
            [cdist(sites[test], sites[train]).min(axis=1).mean() for train, test in splits]
        )

    assert gap(splits) > 1.5 * gap(KFold(4, shuffle=True, random_state=0).split(sites))


def test_blocks_span_the_antimeridian():
    X = pd.DataFrame({"lat": [0.0, 0, 0], "lon": [179.9, -179.9, -170]})
    assert list(opd.SpatialBlockKFold(block_size=1).get_blocks(X)) == [0, 0, 1]
    with pytest.raises(ValueError, match="fill 2 blocks, too few"):
        next(opd.SpatialBlockKFold(block_size=1).split(X))


def test_blocks_of_a_crs_in_grads_are_sized_in_degrees():
    X = geopandas.GeoDataFrame(geometry=geopandas.points_from_xy([0, 1.1, 1.2], [50] * 3, crs=4807))
    assert list(opd.SpatialBlockKFold(block_size=1).get_blocks(X)) == [0, 0, 1]


def test_the_lambda_path_leaves_a_frozen_model_alone(meuse, fitted):
    opd.cross_validate_lambda(FrozenEstimator(fitted), meuse.data, meuse.target, [9], scoring="r2")
    assert fitted.lam == 0
