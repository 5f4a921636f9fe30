"""`memory=` must save work, and never change a result."""

import pickle
import shutil
import sys
import warnings

import joblib
import numpy as np
import pandas as pd
import pytest
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import Lasso, Ridge
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

import opd_kriging as opd
from opd_kriging import LogGaussianOPDRegressor as Regressor
from opd_kriging.datasets import load_meuse
from opd_kriging.estimator import cache
from opd_kriging.kriging.solvers.exact import ExactSolver

MEUSE = load_meuse()
X, Y = MEUSE.data[["x", "y", "dist", "ffreq"]][::2], MEUSE.target[::2]
NEW = MEUSE.grid[::100]


@pytest.fixture
def fits(monkeypatch):
    """The estimators that were really fitted."""
    seen, real = [], cache.fit_model
    monkeypatch.setattr(cache, "fit_model", lambda *given: seen.append(1) or real(*given))
    return seen


@pytest.mark.parametrize("make", [Regressor, Regressor.recommended])
@pytest.mark.parametrize(
    "change",
    [
        {"lam": 2},
        {"interval": "unconditional", "confidence_level": 0.8},
        {"target": "observation", "calibration": "loo", "n_jobs": 1},
    ],
)
def test_a_shared_fit_gives_what_a_new_one_does(make, change, tmp_path, fits):
    make(memory=tmp_path).fit(X, Y).predict(NEW)
    shared = make(memory=str(tmp_path), **change).fit(X.copy(), Y.copy())
    assert len(fits) == 1
    new = make(**change).fit(X, Y)
    for model in shared, pickle.loads(pickle.dumps(shared)):
        for found, expected in zip(
            *(each.predict(NEW, return_interval=True) for each in (model, new)), strict=True
        ):
            np.testing.assert_allclose(found, expected, rtol=1e-10)
    np.testing.assert_allclose(shared.sample_y(NEW, 20, 0), new.sample_y(NEW, 20, 0), rtol=1e-7)


def _with_units(table):
    table = table.copy()
    table.attrs["units"] = {"dist": "km"}
    return table


def test_other_data_are_fitted_anew(tmp_path, fits):
    nudged = Y.astype(float)
    nudged.iloc[40] += 1e-9
    surveys = [
        (X, Y, None),
        (X, Y.astype(int), None),
        (X, nudged, None),
        (X, Y.rename("lead"), None),
        (X, Y, np.full(len(Y), 0.01)),
        (X.set_axis(X.index + 1), Y.set_axis(Y.index + 1), None),
        (X.rename(columns={"dist": "reach"}), Y, None),
        (X[["x", "y", "ffreq", "dist"]], Y, None),
        (X.astype({"ffreq": int}), Y, None),
        (X.assign(ffreq=X.ffreq.cat.reorder_categories(X.ffreq.cat.categories[::-1])), Y, None),
        (_with_units(X), Y, None),
    ]
    for survey in surveys * 2:
        Regressor(memory=tmp_path).fit(*survey)
    assert len(fits) == len(surveys)


@pytest.mark.filterwarnings("ignore")
def test_another_crs_is_fitted_anew(tmp_path, fits):
    geopandas = pytest.importorskip("geopandas")
    for crs in (28992, 32631, 28992):
        points = geopandas.GeoDataFrame(geometry=geopandas.points_from_xy(X.x, X.y), crs=crs)
        Regressor(memory=tmp_path).fit(points, Y)
    assert len(fits) == 2


def test_every_other_parameter_is_in_the_key():
    others = set(Regressor().get_params()) - cache.NEED_NO_FIT - {"trend_model"}
    models = [Regressor(), *(Regressor(**{name: "other"}) for name in others)]
    models += [Regressor(trend_model=Ridge(alpha)) for alpha in (1, 2)]
    models += [Regressor(covariance=opd.Spherical(range=reach)) for reach in (1, 2)]
    models += [Regressor(secondary=X.assign(dist=X.dist * factor)) for factor in (1, 2)]
    assert len({cache._key(model, X, Y) for model in models}) == len(models)


def test_another_version_is_fitted_anew(tmp_path, fits, monkeypatch):
    Regressor(memory=tmp_path).fit(X, Y)
    monkeypatch.setattr(opd, "__version__", "99")
    Regressor(memory=tmp_path).fit(X, Y)
    monkeypatch.setattr(cache, "_own_source", lambda: "a later commit")
    Regressor(memory=tmp_path).fit(X, Y)
    assert len(fits) == 3


def test_a_function_that_a_notebook_defines_again_is_another_parameter(monkeypatch):
    keys = set()
    for power in (1, 2):
        space = {"__name__": "__main__"}
        exec(f"def shape(table): return table ** {power}", space)
        monkeypatch.setattr(sys.modules["__main__"], "shape", space["shape"], raising=False)
        learner = make_pipeline(FunctionTransformer(space["shape"]), Ridge())
        keys.add(cache._key(Regressor(trend_model=learner), X, Y))
    assert len(keys) == 2


def test_the_fits_warnings_are_repeated_even_if_they_were_ignored(tmp_path, fits):
    learner = Lasso(1e-6, max_iter=1)
    model = Regressor(covariates=["x", "y", "dist"], trend_model=learner, memory=tmp_path)
    with warnings.catch_warnings(action="ignore"):
        model.fit(X[:15], Y[:15])
    with pytest.warns(UserWarning, match=".") as heard:
        model.fit(X[:15], Y[:15])
    assert len(fits) == 1
    assert any("too few" in str(each.message) for each in heard)
    assert any(issubclass(each.category, ConvergenceWarning) for each in heard)
    assert {each.filename for each in heard} == {__file__}


@pytest.mark.parametrize("make", [np.random.RandomState, np.random.default_rng])
def test_a_generator_moves_on_as_if_the_fit_were_made(make, tmp_path, fits):
    draws = [
        Regressor(random_state=make(0), memory=memory).fit(X, Y).sample_y(NEW)
        for memory in (None, tmp_path, tmp_path)
    ]
    assert len(fits) == 2
    np.testing.assert_allclose(draws[1:], [draws[0]] * 2, rtol=1e-8)


@pytest.mark.filterwarnings("ignore")
def test_a_search_fits_and_factorises_once_for_each_fold(tmp_path, fits, monkeypatch):
    def search(memory, n_jobs=None):
        model, grid = Regressor(memory=memory), {"lam": [0, 1, 2]}
        found = GridSearchCV(model, grid, cv=3, refit=False, n_jobs=n_jobs).fit(X, Y)
        return found.cv_results_["mean_test_score"]

    memory = joblib.Memory(tmp_path, mmap_mode="r", verbose=0)
    first = search(memory)
    assert len(fits) == 3
    np.testing.assert_allclose(first, search(None), rtol=1e-10)
    monkeypatch.delattr(ExactSolver, "_factorise")
    np.testing.assert_array_equal(first, search(memory))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
def test_fits_made_in_workers_serve_this_process(tmp_path, fits):
    table = X.astype({"ffreq": str}).set_axis([f"site {row}" for row in X.index])
    scores = [
        GridSearchCV(Regressor(memory=tmp_path), {"lam": [0, 2]}, cv=2, refit=False, n_jobs=n_jobs)
        .fit(table, Y.to_numpy())
        .cv_results_["mean_test_score"]
        for n_jobs in (2, None)
    ]
    assert not fits
    np.testing.assert_array_equal(*scores)


def test_a_model_outlives_its_folder_and_keeps_no_map(tmp_path):
    model = Regressor(memory=tmp_path / "fits").fit(X, Y)
    kept = set(tmp_path.rglob("*"))
    expected = model.predict(MEUSE.grid[::10])[::10]
    assert set(tmp_path.rglob("*")) == kept
    shutil.rmtree(tmp_path / "fits")
    (tmp_path / "fits").touch()
    with warnings.catch_warnings(action="ignore"):
        np.testing.assert_allclose(model.predict(NEW), expected)


def test_what_cannot_be_kept_says_so(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(ValueError, match="cannot be used as a folder"):
        Regressor(memory=tmp_path / "file").fit(X, Y)
    with pytest.raises(ValueError, match="memory must be None, a folder"):
        Regressor(memory=True).fit(X, Y)
    learner = make_pipeline(FunctionTransformer(lambda table: table), Ridge())
    with pytest.warns(UserWarning, match=".") as heard:
        Regressor(covariates=["dist"], trend_model=learner, memory=tmp_path).fit(X, Y)
    assert "not kept in memory=" in str(heard[0].message)
    with pytest.raises(ValueError, match="-1"):
        Regressor(memory=tmp_path).fit(X, pd.Series(-1.0, Y.index))
