"""The estimator among scikit-learn's tools."""

import numpy as np
import pandas as pd
import pytest
import sklearn
from sklearn.base import clone
from sklearn.compose import ColumnTransformer
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import GridSearchCV, KFold, cross_validate
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import OneHotEncoder
from sklearn.utils.estimator_checks import parametrize_with_checks

import opd_kriging as opd
from opd_kriging import LogGaussianOPDRegressor as Regressor
from opd_kriging.decision.predictive.log_normal import closed_forms

from ..surveys import RECOMMENDED, assert_same_distribution

FOLDS = KFold(3, shuffle=True, random_state=0)


def encoded(regressor, output="array"):
    encoder = OneHotEncoder(sparse_output=output == "sparse")
    columns = ColumnTransformer(
        [
            ("keep", "passthrough", ["x", "y", "dist", "x_std"]),
            ("dummies", encoder, ["soil", "ffreq"]),
        ],
        sparse_threshold=1.0 if output == "sparse" else 0,
    )
    pipeline = Pipeline([("columns", columns), ("krige", regressor)])
    return pipeline.set_output(transform="pandas") if output == "pandas" else pipeline


@pytest.mark.filterwarnings("ignore::UserWarning")
@parametrize_with_checks(
    [Regressor(), Regressor(solver="vecchia", **RECOMMENDED), Regressor.recommended()]
)
def test_scikit_learn_checks(estimator, check):
    check(estimator)


@pytest.mark.parametrize("output", ["array", "sparse", "pandas"])
@pytest.mark.parametrize("routing", [False, True])
def test_pipelines_give_the_plain_result(meuse, fitted, output, routing):
    options = {"lam": 2, "return_interval": "unconditional", "confidence_level": 0.9}
    with sklearn.config_context(enable_metadata_routing=routing):
        pipeline = clone(encoded(Regressor(duplicates=meuse.duplicates), output))
        found = pipeline.fit(meuse.data, meuse.target).predict(meuse.grid, **options)
        assert pipeline.score(meuse.data, meuse.target) == pytest.approx(
            fitted.score(meuse.data, meuse.target)
        )
    for ours, expected in zip(found, fitted.predict(meuse.grid, **options), strict=True):
        np.testing.assert_allclose(ours, expected, rtol=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("covariance", ["spherical", opd.Spherical()])
def test_parallel_search_over_lambda_and_range(meuse, covariance):
    grid = {"krige__lam": [-3, 4], "krige__covariance__range": [200, 900]}
    search = GridSearchCV(
        encoded(Regressor(covariance=covariance)),
        grid,
        scoring=opd.make_cost_scorer(5, 1),
        cv=FOLDS,
        n_jobs=2,
    )
    search.fit(meuse.data, meuse.target)
    assert search.best_params_ == {"krige__lam": 4, "krige__covariance__range": 900}
    assert search.best_estimator_[-1].covariance_.range == 900


@pytest.mark.parametrize("routing", [False, True])
def test_cross_validation_slices_sample_error_variance(meuse, routing):
    errors = np.linspace(0, 0.02, 155)
    name = "sample_error_variance" if routing else "krige__sample_error_variance"
    with sklearn.config_context(enable_metadata_routing=routing):
        results = cross_validate(
            encoded(Regressor()),
            meuse.data,
            meuse.target,
            cv=FOLDS,
            params={name: errors},
            return_estimator=True,
        )
    for (train, _), fold in zip(FOLDS.split(errors), results["estimator"], strict=True):
        assert fold[-1].error_variance_ == pytest.approx(errors[train].mean())


def test_equal_sample_errors_are_one_error_variance(meuse):
    each = Regressor().fit(meuse.data, meuse.target, np.full(155, 0.01))
    one = Regressor(error_variance=0.01).fit(meuse.data, meuse.target)
    assert_same_distribution(each.loo_distribution(), one.loo_distribution())


@pytest.mark.parametrize("per_sample", [False, True])
def test_with_fixed_parameters_reproduces_the_model(meuse, per_sample):
    errors = np.linspace(0, 0.02, 155) if per_sample else None
    model = Regressor(2, duplicates=None if per_sample else meuse.duplicates).fit(
        meuse.data, meuse.target, errors
    )
    pinned = model.with_fixed_parameters()
    with pytest.raises(NotFittedError):
        pinned.predict(meuse.grid)
    pinned.fit(meuse.data, meuse.target, errors)
    np.testing.assert_allclose(pinned.predict(meuse.grid), model.predict(meuse.grid), rtol=1e-12)
    assert pinned.summary().standard_error.isna().all()


def test_chunks_and_lambda_per_row(meuse, fitted):
    rows = np.arange(70_000) % 3103
    lams = np.where(rows % 2, -2.0, 3.0)
    prediction, bounds = fitted.predict(meuse.grid.iloc[rows], lams, return_interval=True)
    distribution = fitted.predict_distribution(meuse.grid)
    for lam in (-2, 3):
        np.testing.assert_allclose(
            prediction[lams == lam], distribution.opd(lam)[rows][lams == lam]
        )
        np.testing.assert_allclose(
            bounds[lams == lam], distribution.interval(lam)[rows][lams == lam], 1e-8, 1e-6
        )


def test_no_interval_is_computed_unless_asked_for(meuse, fitted, monkeypatch):
    monkeypatch.delattr(closed_forms, "interval_bounds")
    prediction, deviation = fitted.predict(meuse.grid, return_std=True)
    variance = fitted.predict_distribution(meuse.grid).log_variance
    np.testing.assert_allclose(deviation / prediction, np.sqrt(np.expm1(variance)))


def test_verbose_shows_progress(meuse, capsys):
    Regressor().fit(meuse.data, meuse.target).predict(meuse.grid)
    assert not capsys.readouterr().err
    Regressor(verbose=1).fit(meuse.data, meuse.target).predict(meuse.grid)
    shown = capsys.readouterr().err
    assert "Fitting" in shown
    assert "3103/3103" in shown


def test_warnings_point_at_the_callers_line(meuse, fitted):
    with pytest.warns(UserWarning, match="never seen") as caught:
        fitted.predict(meuse.grid.assign(soil=9))
    assert caught[0].filename == __file__


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"lam": np.nan}, "lam must be a finite number"),
        ({"lam": [1, 2]}, "predict also takes one value per row"),
        ({"interval": "wide"}, "interval must be one of .*'wide'"),
        ({"confidence_level": 95}, "confidence_level.*0.95"),
        ({"n_lags": 0}, "n_lags must be a whole number"),
        ({"max_lag": 0.5}, "No two sites are within max_lag=0.5.*not a fraction"),
        ({"n_jobs": 0}, "n_jobs"),
        ({"random_state": "a"}, "random_state"),
        ({"calibration": True}, "calibration must be one of"),
        ({"covariance": "linear"}, "covariance must be .*'linear'"),
        ({"covariance": opd.Spherical}, "covariance must be"),
        ({"covariance": opd.Spherical(range=-1)}, "range of the spherical .* above 0; got -1"),
        ({"covariance": opd.Spherical(minor_ratio=2)}, "turn azimuth by 90"),
        ({"covariance": opd.Spherical(azimuth=None)}, "minor_ratio=None too"),
        ({"covariance": opd.Spherical(vertical_ratio=0.1)}, "needs 3 coordinates"),
        ({"covariance": opd.Stable(smoothness=3)}, "at most 2"),
        ({"error_variance": -1}, "error_variance must be"),
        ({"error_variance": 0.1, "duplicates": [[1, 2]]}, "duplicates and error_variance each"),
        ({"duplicates": [1, 2]}, "duplicates must be a table"),
        ({"duplicates": [[1, 0]]}, "duplicates is zero or negative"),
        ({"fixed_coef": [1, 2]}, r"fixed_coef must hold 7 values, for intercept, dist, soil\[2\]"),
        ({"coords": ["x", "north"]}, "coords names the column 'north', which is missing"),
        ({"coords": [0, 1, 2, 5]}, "1 to 3 columns"),
        ({"covariates": ["elev"]}, "covariates names the column 'elev'"),
        ({"categorical_features": ["x"]}, "not among the covariates"),
        ({"metric": "geographic"}, "metric='euclidean'"),
    ],
    ids=str,
)
def test_bad_parameters(meuse, parameters, message):
    with pytest.raises(ValueError, match=message):
        Regressor(**parameters).fit(meuse.data, meuse.target)


def test_bad_arguments(meuse, fitted):
    with pytest.raises(ValueError, match=r"one value per row \(3103\)"):
        fitted.predict(meuse.grid, [1, 2])
    with pytest.raises(ValueError, match="one of return_interval and return_std"):
        fitted.predict(meuse.grid, return_interval=True, return_std=True)
    with pytest.raises(ValueError, match=r"sample_error_variance.*log1p"):
        Regressor().fit(meuse.data, meuse.target, pd.Series(meuse.target * 0.1) ** 2)


def test_known_coefficients_stay_with_their_columns(meuse, fitted):
    expected, backwards = fitted.predict(meuse.grid), meuse.data.iloc[:, ::-1]
    pinned = fitted.with_fixed_parameters()
    np.testing.assert_allclose(pinned.fit(backwards, meuse.target).predict(meuse.grid), expected)
    pinned.set_params(fixed_coef=fitted.summary().estimate[::-1], covariates=None)
    np.testing.assert_allclose(pinned.fit(backwards, meuse.target).predict(meuse.grid), expected)
    with pytest.raises(ValueError, match="must name intercept, .*got slope"):
        pinned.set_params(fixed_coef={"slope": 1}).fit(meuse.data, meuse.target)


def test_absurd_extrapolation_is_noticed(meuse, fitted):
    with pytest.warns(UserWarning, match="far from the samples.*same units"):
        fitted.predict(meuse.grid.assign(x=meuse.grid.x / 1000, y=meuse.grid.y / 1000))
    with pytest.warns(UserWarning, match="2 sites: 'dist' reaches -99, and was 0 to 0.88"):
        fitted.predict(meuse.grid[:2].assign(dist=-99))
    with pytest.raises(ValueError, match="'dist' reaches -9999.*nodata"):
        fitted.predict(meuse.grid[:2].assign(dist=-9999))
