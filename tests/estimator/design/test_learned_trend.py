"""A scikit-learn regressor as the trend."""

import pickle
from typing import ClassVar

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import cdist
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.compose import make_column_transformer
from sklearn.ensemble import ExtraTreesRegressor, HistGradientBoostingRegressor
from sklearn.frozen import FrozenEstimator
from sklearn.impute import SimpleImputer
from sklearn.linear_model import LassoCV, LinearRegression, Ridge
from sklearn.model_selection import GridSearchCV, KFold, ShuffleSplit
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, OneHotEncoder, TargetEncoder
from sklearn.tree import DecisionTreeRegressor

import opd_kriging as opd
from opd_kriging import LogGaussianOPDRegressor as Regressor

from ...surveys import assert_same_distribution, inside

HELD = opd.Exponential(0.15, 0.2, 0.05)
REML = {"covariance": "exponential", "estimation": "reml"}


def survey(count=120, seed=0, new=60):
    """Return samples and new sites of a field that rises and falls again with clay."""
    rng, total = np.random.default_rng(seed), count + new
    X = pd.DataFrame(rng.random((total, 4)), columns=["x", "y", "clay", "slope"])
    covariance = 0.15 * np.exp(-cdist(X[["x", "y"]], X[["x", "y"]]) / 0.2) + 0.05 * np.eye(total)
    field = np.linalg.cholesky(covariance) @ rng.standard_normal(total)
    y = np.exp(2 + np.cos(2 * np.pi * X.clay.to_numpy()) + field)
    return X[:count].copy(), y[:count], X[count:].copy(), y[count:]


def tree():
    return DecisionTreeRegressor(min_samples_leaf=6)


class Spy(RegressorMixin, BaseEstimator):
    """Notes what each copy was fitted to and asked about."""

    calls: ClassVar = []

    def fit(self, X, y):
        self.X_, self.y_ = X, y
        return self

    def predict(self, X):
        self.calls.append((self.X_, X))
        return np.cos(2 * np.pi * X.clay)


@pytest.fixture
def spy():
    Spy.calls.clear()
    return Spy()


def folds(count):
    return [(seen.index, asked.index) for seen, asked in Spy.calls if len(seen) < count]


def test_the_covariate_is_out_of_fold_and_the_full_fit_serves_new_sites():
    # With ten sites each fold is one row, so the covariate can be worked out here.
    X, y, new, _ = survey(10)
    features, logs = X[["clay", "slope"]], np.log(y)
    left_out = [
        LinearRegression().fit(features.drop(row), np.delete(logs, row)).predict(features)[row]
        for row in range(10)
    ]
    whole = LinearRegression().fit(features, logs)
    by_hand = Regressor(covariance=HELD).fit(X[["x", "y"]].assign(trend=left_out), y)
    expected = by_hand.predict_distribution(
        new[["x", "y"]].assign(trend=whole.predict(new[["clay", "slope"]]))
    )
    model = Regressor(covariance=HELD, trend_model=LinearRegression()).fit(X, y)
    assert_same_distribution(model.predict_distribution(new), expected)
    np.testing.assert_allclose(model.trend_model_.coef_, whole.coef_)
    assert not hasattr(model.trend_model, "coef_")


@pytest.mark.parametrize("coords", [["x", "y"], ["x", "y", "depth"]])
def test_rows_at_one_place_stay_in_one_fold(spy, coords):
    X, y, *_ = survey()
    X[["x", "y"]], X["depth"] = X[["x", "y"]].to_numpy()[X.index % 30], X.index / 120
    Regressor(coords=coords, covariates=["clay"], covariance=HELD, trend_model=spy).fit(X, y)
    assert sorted(row for _, asked in folds(120) for row in asked) == list(X.index)
    assert not any(set(seen % 30) & set(asked % 30) for seen, asked in folds(120))


def test_one_borehole_is_folded_by_depth(spy):
    X, y, *_ = survey(40)
    X = X.assign(x=1.0, y=2.0, depth=X.index / 40)
    model = Regressor(coords=["x", "y", "depth"], covariance=HELD, trend_model=spy).fit(X, y)
    assert [len(asked) for _, asked in folds(40)] == [4] * 10
    np.testing.assert_allclose(model.predict(X), y)


def test_it_gets_logs_names_categories_and_gaps(spy):
    X, y, new, _ = survey()
    X["rock"] = np.where(X.x > 0.5, "shale", "granite")
    X.loc[3, ["slope", "rock"]] = np.nan
    before = X.copy()
    model = Regressor(covariance=HELD, trend_model=spy).fit(X, y)
    pd.testing.assert_frame_equal(X, before)
    seen = model.trend_model_.X_
    np.testing.assert_allclose(model.trend_model_.y_, np.log(y)[seen.index])
    assert list(seen) == ["clay", "slope", "rock"]
    assert seen.loc[3].isna().tolist() == [False, True, True]
    model.predict(new.assign(rock="shale").iloc[:, ::-1])
    asked = Spy.calls[-1][1]
    assert list(asked) == list(seen)
    assert list(asked.rock.cat.categories) == list(seen.rock.cat.categories) == ["granite", "shale"]


@pytest.mark.parametrize(
    "learner",
    [
        HistGradientBoostingRegressor(max_iter=8, learning_rate=0.4, min_samples_leaf=5),
        make_pipeline(
            make_column_transformer(
                (OneHotEncoder(handle_unknown="ignore"), ["rock"]), (SimpleImputer(), ["clay"])
            ),
            tree(),
        ),
    ],
    ids=["boosting", "pipeline"],
)
def test_real_models_learn_from_categories_despite_gaps(learner):
    X, y, new, _ = survey()
    X["rock"] = np.where(X.slope > 0.5, "shale", "granite")
    X.loc[::15, "clay"] = np.nan
    model = Regressor(covariates=["clay", "rock"], trend_model=learner, **REML)
    model.fit(X, y * np.where(X.rock == "shale", 10, 1))
    new.loc[new.index[:5], "clay"] = np.nan
    ratios = model.predict(new.assign(rock="shale")) / model.predict(new.assign(rock="granite"))
    assert 6 < np.median(ratios) < 15


def test_errors_give_the_remedy():
    X, y, *_ = survey(30)
    model = Regressor(trend_model=LinearRegression())
    with pytest.raises(ValueError, match="after an imputer"):
        model.fit(X.assign(clay=X.clay.mask(X.index == 2)), y)
    with pytest.raises(ValueError, match="needs covariates"):
        model.fit(X[["x", "y"]], y)
    with pytest.raises(ValueError, match="scikit-learn regressor"):
        Regressor(trend_model=LinearRegression).fit(X, y)


def test_a_frozen_model_is_an_ordinary_covariate():
    X, y, new, _ = survey()
    elsewhere, values, *_ = survey(seed=1)
    frozen = FrozenEstimator(tree().fit(elsewhere[["clay"]], np.log(values)))
    model = Regressor(covariates=["clay"], covariance=HELD, trend_model=frozen).fit(X, y)
    X, new = (rows[["x", "y"]].assign(trend=frozen.predict(rows[["clay"]])) for rows in (X, new))
    expected = Regressor(covariance=HELD).fit(X, y).predict(new)
    np.testing.assert_allclose(model.predict(survey()[2]), expected)


def test_a_fit_repeats_in_any_order_of_rows_and_after_saving():
    X, y, new, _ = survey()
    X[["x", "y"]] = X[["x", "y"]].to_numpy()[X.index % 60]
    y[60:70] = y[:10]  # Rows that differ only in their covariates.
    model = Regressor(covariance=HELD, trend_model=ExtraTreesRegressor(3, bootstrap=True))
    new = pd.concat([new, X])
    expected = model.fit(X, y).predict(new)
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(model)).predict(new), expected)
    np.testing.assert_allclose(model.fit(X[::-1], y[::-1]).predict(new), expected)
    assert model.trend_model.random_state is None
    assert not np.allclose(model.set_params(random_state=1).fit(X, y).predict(new), expected)


def test_a_search_sets_its_parameters():
    X, y, *_ = survey()
    model = Regressor(covariance=HELD, trend_model=tree())
    grid = {"trend_model__max_depth": [1, 3]}
    search = GridSearchCV(model, grid, scoring=opd.make_crps_scorer(), cv=3).fit(X, y)
    assert search.best_estimator_.trend_model_.get_depth() == 3


@pytest.mark.parametrize(
    "options",
    [
        {"estimation": "variogram"},
        {"solver": "vecchia"},
        {"warping": "auto", "local_variance": True},
        {"detection_limit": 3},
        {"covariance": "adaptive", "warping": "auto", "detection_limit": 3},
        {"calibration": "loo", "trend_uncertainty": True, "target": "observation"},
        {"error_variance": 0.02, "fixed_coef": {"intercept": 0.1, "trend_model": 1}},
        {"metric": "geographic"},
    ],
    ids=" ".join,
)
def test_every_method_works_with_every_option(options):
    X, y, new, truth = survey()
    y = y ** np.where(y > 7, 1.5, 1) / np.where(y > 7, np.sqrt(7), 1) if "warping" in options else y
    model = Regressor(trend_model=tree(), **REML | options).fit(X, y)
    law = model.predict_distribution(new)
    assert np.corrcoef(np.log(law.quantile(0.5)), np.log(truth))[0, 1] > 0.75
    prediction, bounds = model.predict(new, return_interval=True)
    np.testing.assert_allclose(prediction, law.opd(0))
    assert inside(prediction, bounds).all()
    draws = model.sample_y(new, 4000, random_state=0)
    np.testing.assert_allclose(np.median(draws, axis=1), law.quantile(0.5), rtol=0.08)
    for method in ("average", "delta", "simulation"):
        block = model.predict_blocks(
            new, np.zeros(60), method=method, n_samples=500, random_state=0
        )
        assert block.iloc[0] == pytest.approx(prediction.mean(), rel=0.03)
    assert inside(y, model.loo_distribution().interval(0, "equal_tailed"))[y > 3].mean() > 0.88
    assert list(model.summary().index) == ["intercept", "trend_model"]
    held = model.with_fixed_parameters().fit(X, y).predict_distribution(new)
    np.testing.assert_allclose(held.quantile(0.5), law.quantile(0.5), rtol=0.02)


def test_functions_take_a_pipeline_that_ends_in_it():
    X, y, new, truth = survey(60)
    step = FunctionTransformer(lambda rows: rows.assign(clay=np.sqrt(rows.clay)))
    settings = {"covariance": HELD, "trend_model": tree()}
    pipeline = make_pipeline(step, Regressor(**settings)).fit(X, y)
    alone = Regressor(**settings).fit(step.transform(X), y)
    asks = [
        lambda model, X, new: opd.make_crps_scorer()(model, new, truth),
        lambda model, X, new: opd.select_lambda(model, new),
        lambda model, X, new: opd.loocv_coverage(model, X, y, refit=False),
        lambda model, X, new: opd.diagnose(model).table,
        lambda model, X, new: opd.suggest_samples(model, new, 3).remaining_loss,
    ]
    for ask in asks:
        found, expected = ask(pipeline, X, new), ask(alone, step.transform(X), step.transform(new))
        assert repr(found) == repr(expected)


def test_grids_fields_and_areas_agree_with_points():
    pytest.importorskip("rioxarray")
    geopandas, shapely = pytest.importorskip("geopandas"), pytest.importorskip("shapely")
    X, y, *_ = survey()
    model = Regressor.recommended(trend_model=tree(), detection_limit=3).fit(X, y)
    axis = np.arange(0.1, 1, 0.2)
    cells = pd.DataFrame(index=pd.MultiIndex.from_product([axis, axis], names=["y", "x"]))
    cells[["clay", "slope"]] = np.random.default_rng(0).random((25, 2))
    grid, law = cells.to_xarray(), model.predict_distribution(cells.reset_index())
    np.testing.assert_allclose(opd.predict_grid(model, grid).prediction.values.ravel(), law.opd(0))
    fields = opd.simulate_grid(model, grid, n_samples=2000, random_state=0)
    np.testing.assert_allclose(fields.mean("sample").values.ravel(), law.opd(0), rtol=0.06)
    areas = geopandas.GeoDataFrame(geometry=[shapely.box(0, 0, 1, 1)])
    mean = opd.predict_areas(model, areas, grid, random_state=0).prediction[0]
    assert mean == pytest.approx(law.opd(0).mean(), rel=0.03)


@pytest.mark.slow
def test_intervals_cover_where_fitted_values_as_a_covariate_do_not():
    settings = REML | {"target": "observation", "trend_uncertainty": True}
    ours, naive = [], []
    for seed in range(5):
        X, y, new, truth = survey(150, seed, 300)
        forest = ExtraTreesRegressor(10, bootstrap=True, random_state=0)
        model = Regressor(trend_model=forest, **settings).fit(X, y)
        ours.append(inside(truth, model.predict(new, return_interval=True)[1]))
        forest = model.trend_model_
        X, new = (t[["x", "y"]].assign(trend=forest.predict(t.iloc[:, 2:])) for t in (X, new))
        model = Regressor(
            covariance=opd.Exponential(range=0.2),
            calibration="loo",
            estimation="reml",
            target="observation",
        ).fit(X, y)
        naive.append(inside(truth, model.predict(new, return_interval=True)[1]))
    assert 0.93 <= np.mean(ours) <= 0.97
    assert np.mean(naive) < 0.85


@pytest.mark.parametrize("learner", [None, LinearRegression()], ids=["linear", "learned"])
@pytest.mark.parametrize(("slope", "words"), [(6, "extrapolates"), (40, "absurd at 1 sites")])
def test_the_warning_names_the_covariate_that_extrapolates(learner, slope, words):
    X, y, new, _ = survey()
    model = Regressor(trend_model=learner, **REML).fit(X, y * np.exp(2 * X.slope.to_numpy()))
    # Clay is further out of its range, but has far less effect.
    new.loc[new.index[7], ["clay", "slope"]] = 1.2 * slope, slope
    with pytest.warns(UserWarning, match=f"{words}: 'slope' reaches {slope}, and was 0.0"):
        model.predict(new)


@pytest.mark.parametrize("solver", ["exact", "vecchia"])
@pytest.mark.parametrize("metric", ["euclidean", "geographic"])
def test_the_map_passes_through_error_free_samples(metric, solver):
    X, y, *_ = survey()
    model = Regressor(metric=metric, solver=solver, covariance=HELD, trend_model=tree()).fit(X, y)
    np.testing.assert_allclose(model.predict(X), y, rtol=1e-6)


def test_a_station_does_not_count_twice_on_a_new_date():
    X, y, *_ = survey(40)
    readings = pd.concat([X.assign(day=day) for day in range(3)], ignore_index=True)
    lasting = opd.Exponential(0.2, 0.1, 1e-4, vertical_ratio=1e6)
    model = Regressor(
        coords=["x", "y", "day"], covariance=lasting, trend_model=DecisionTreeRegressor()
    ).fit(readings, np.tile(y, 3))
    np.testing.assert_allclose(model.predict(X.assign(day=3)), y, rtol=0.02)


@pytest.mark.parametrize(
    "learner",
    [
        make_pipeline(make_column_transformer((TargetEncoder(), ["soil"])), LinearRegression()),
        LassoCV(cv=KFold(3, shuffle=True), max_iter=50, tol=0.01),
        GridSearchCV(Ridge(), {"alpha": [0.1, 1, 3, 10]}, cv=ShuffleSplit(1)),
    ],
)
@pytest.mark.filterwarnings("error::FutureWarning")
def test_splitters_and_encoders_follow_the_seed(meuse, learner):
    model = Regressor(covariates=["dist", "soil"], trend_model=learner, estimation="reml")
    before = repr(learner)
    first, second = (model.fit(meuse.data, meuse.target).predict(meuse.grid[:9]) for _ in "ab")
    np.testing.assert_array_equal(first, second)
    assert repr(learner) == before
