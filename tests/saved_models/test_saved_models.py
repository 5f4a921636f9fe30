import io
import pickle
import subprocess
import sys
from pathlib import Path

import joblib
import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import GridSearchCV

import opd_kriging as opd
from opd_kriging.estimator.saving import saved_state
from opd_kriging.kriging.priors import Priors

from ..estimator.test_regressor import FOLDS, encoded
from . import cases, fields


@pytest.fixture(scope="module")
def models():
    return cases.fitted_models()


def modules_named_in(thing):
    modules = set()

    class Recorder(pickle.Unpickler):
        def find_class(self, module, name):
            modules.add(module)
            return super().find_class(module, name)

    Recorder(io.BytesIO(pickle.dumps(thing))).load()
    return modules


@pytest.mark.parametrize("version", range(1, saved_state.STATE_VERSION + 1))
def test_every_released_state_loads_whole(version):
    saved = cases.saved(version)
    for name, (model, expected) in saved.items():
        for found, wanted in zip(cases.results(name, model), expected, strict=True):
            np.testing.assert_allclose(found, wanted, rtol=1e-7, err_msg=name)
    assert len(saved["auto"][0].covariance_comparison_) == 6
    assert saved["geodata"][0].get_metadata_routing().fit.requests == {
        "sample_error_variance": "errors"
    }


@pytest.mark.parametrize("version", range(1, saved_state.STATE_VERSION + 1))
def test_every_released_state_keeps_its_fields_and_limits(version):
    table, count = pd.read_csv(fields.PINNED).set_index(["version", "model", "quantity"]), 4000
    levels = np.array(list(fields.LEVELS.values()))
    allowed = 4 * np.sqrt(levels * (1 - levels) * (1 / count + 1 / fields.MANY))
    for name, (model, _) in cases.saved(version).items():
        pinned = table.loc[version].loc[name]
        for quantity, draws in fields.summaries(name, model, count, 1).items():
            shares = (draws[:, None] <= pinned.loc[quantity].to_numpy()).mean(axis=0)
            assert (np.abs(shares - levels) < allowed).all(), (name, quantity, shares)
        risks = fields.area(name, model, count, 1, thresholds=pinned.loc["area"].dropna())
        shares = 1 - risks.filter(like="exceedance").to_numpy()
        assert (np.abs(shares - levels[::2]) < allowed[::2]).all(), (name, shares)


@pytest.mark.slow
def test_identical_results_in_a_new_process(meuse, models, tmp_path):
    pipeline = encoded(opd.LogGaussianOPDRegressor()).fit(meuse.data, meuse.target)
    for library in (pickle, joblib):
        with (tmp_path / library.__name__).open("wb") as file:
            library.dump((models, pipeline), file)
    script = """
import sys, joblib, pickle
from tests.saved_models import cases
for library in (pickle, joblib):
    path = f"{sys.argv[1]}/{library.__name__}"
    models, pipeline = library.load(open(path, "rb"))
    found = [item for case in models.items() for item in cases.results(*case)]
    joblib.dump([*found, pipeline.predict(cases.load_meuse().grid)], path + ".results")
"""
    subprocess.run(
        [sys.executable, "-c", script, tmp_path], check=True, cwd=Path(__file__).parents[2]
    )
    expected = [item for case in models.items() for item in cases.results(*case)]
    expected.append(pipeline.predict(meuse.grid))
    for name in ("pickle", "joblib"):
        for found, wanted in zip(joblib.load(tmp_path / f"{name}.results"), expected, strict=True):
            np.testing.assert_array_equal(found, wanted, err_msg=name)


def test_the_state_holds_only_builtins_arrays_and_public_classes(models):
    for name, model in models.items():
        cases.results(name, model)  # Fills every cache.
        if name == "learned":  # It holds a regressor of the user's.
            continue
        others = {module for module in modules_named_in(model) if not module.startswith("numpy")}
        assert others == {"opd_kriging"}
        assert len(pickle.dumps(model)) < 155 * 155 * 8 / 5


def test_a_saved_search_names_no_private_module(meuse):
    search = GridSearchCV(
        opd.LogGaussianOPDRegressor(), {"lam": [0]}, scoring=opd.make_width_scorer(), cv=FOLDS
    )
    search.fit(meuse.data, meuse.target).set_params(cv=opd.SpatialBlockKFold())
    assert not any(module.startswith("opd_kriging.") for module in modules_named_in(search))


def test_an_unfitted_estimator_and_its_own_attributes_survive():
    model = opd.LogGaussianOPDRegressor(3)
    model.note = "survey of 2020"
    loaded = pickle.loads(pickle.dumps(model))
    assert vars(loaded) == vars(model)
    with pytest.raises(NotFittedError):
        loaded.summary()


def test_a_state_from_a_newer_release_is_refused(fitted, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(saved_state, "STATE_VERSION", 99)
        saved = pickle.dumps(fitted)
    with pytest.raises(ValueError, match="newer release.*version 99.*Upgrade"):
        pickle.loads(saved)


def parameter_forms(meuse):
    names, mask = ["dist", "soil", "ffreq"], meuse.data.dtypes == "category"
    labelled = pd.Series(names, list("abc"))
    known = opd.LogGaussianOPDRegressor().fit(meuse.data, meuse.target).summary().estimate
    levels = {"soil": pd.Series([3, 1, 2], list("abc")), "ffreq": pd.Index([2, 1, 3])}
    table, warp = np.asarray(meuse.duplicates), [[5, 5], [6, 6], [7, 7.2]]
    forms = {
        "coords": [
            ("x", "y"),
            range(2),
            np.array(["x", "y"]),
            meuse.data.columns[:2],
            pd.Series(["x", "y"], ["east", "north"]),
        ],
        "covariates": [
            labelled,
            pd.Index(names),
            pd.array(names),
            np.arange(2, 5),
            "dist",
            set(names),
            dict.fromkeys(names).keys(),
        ],
        "categorical_features": [
            mask,
            mask.to_numpy(),
            mask.tolist(),
            mask.reset_index(drop=True),
            labelled[1:],
            levels,
            {"soil": pd.Categorical([3, 1, 2])},
            None,
        ],
        "fixed_coef": [
            known,
            known[::-1],
            known.to_dict(),
            known.to_numpy(),
            known.reset_index(drop=True),
        ],
        "duplicates": [table, table.tolist(), pd.DataFrame(table, dtype="Float64")],
        "covariance": [
            opd.Spherical(range=np.float32(900)),
            opd.Spherical(range=900) + opd.Cubic(range=200),
        ],
        "warping": [warp, np.array(warp), pd.DataFrame(warp, columns=["log", "warped"])],
        "lam": [np.float32(2), np.int64(2)],
        "trend_uncertainty": [np.True_],
        "random_state": [np.int64(3), np.random.RandomState(0), np.random.default_rng(0)],
    }
    return [{name: form} for name, values in forms.items() for form in values]


def test_every_form_of_a_parameter_means_the_same_after_pickling(meuse):
    for parameters in parameter_forms(meuse):
        model = opd.LogGaussianOPDRegressor(**parameters)
        loaded = clone(pickle.loads(pickle.dumps(model)))
        for each in (model, loaded):
            each.fit(meuse.data, meuse.target)
        pd.testing.assert_frame_equal(loaded.summary(), model.summary(), obj=str(parameters))
        np.testing.assert_array_equal(loaded.predict(meuse.grid[:5]), model.predict(meuse.grid[:5]))


def test_a_mask_that_version_1_stored_by_its_labels_is_mended(meuse):
    mask = meuse.data.dtypes == "category"
    state = opd.LogGaussianOPDRegressor(categorical_features=mask.to_dict()).__getstate__()
    model = opd.LogGaussianOPDRegressor.__new__(opd.LogGaussianOPDRegressor)
    model.__setstate__(state | {"state_version": 1})
    assert model.categorical_features == mask.tolist()


@pytest.mark.filterwarnings("ignore:Little or no spatial")
def test_a_saved_model_keeps_its_priors_when_those_of_new_fits_change(meuse, monkeypatch):
    def limit(model):
        return np.quantile(model.sample_y(meuse.grid[::100], 500, 0).mean(axis=0), 0.99)

    def fit():
        return opd.LogGaussianOPDRegressor.recommended().fit(meuse.data[::5], meuse.target[::5])

    saved, old = pickle.dumps(fit()), Path(__file__).with_name("version_3.pickle").read_bytes()
    before = limit(pickle.loads(saved)), limit(pickle.loads(old)["small"][0])
    monkeypatch.setattr(Priors.__new__, "__defaults__", Priors(step_drifts=(0.0,) * 6))
    assert (limit(pickle.loads(saved)), limit(pickle.loads(old)["small"][0])) == before
    assert limit(fit()) < before[0]


def test_an_older_model_with_repeats_keeps_its_points_and_gets_the_corrected_limits():
    X, y, cells, model, points, former = pickle.loads(
        Path(__file__).with_name("repeats_of_version_3.pickle").read_bytes()
    )
    with pytest.warns(opd.OPDWarning, match="too few"):
        fresh = clone(model).fit(X, y)
    for each in (model, pickle.loads(pickle.dumps(model))):
        np.testing.assert_allclose(each.predict(cells, 2), points, rtol=1e-7)
        found, wanted = (np.quantile(x.sample_y(cells, 2000).mean(0), 0.95) for x in (each, fresh))
        assert found == pytest.approx(wanted, rel=0.05)
        assert found > 1.15 * former
