"""The table of out-of-fold rows; one bar for a cross-validation, and each warning once."""

import re

import numpy as np
import pandas as pd
import pytest
import sklearn
from scipy import stats
from sklearn.base import clone
from sklearn.model_selection import (
    GridSearchCV,
    GroupKFold,
    KFold,
    LeaveOneOut,
    RepeatedKFold,
    ShuffleSplit,
    StratifiedKFold,
    cross_val_predict,
    cross_val_score,
    cross_validate,
)
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

import opd_kriging as opd
from opd_kriging import LogGaussianOPDRegressor as Regressor

from ..surveys import field

SITES, VALUES = field(12)
HELD = {"covariance": opd.Exponential(0.3, 0.15, 0.04)}
FOLDS = KFold(3, shuffle=True, random_state=0)
JOBS = {
    "frame": lambda model, **more: opd.cross_val_frame(model, SITES, VALUES, cv=12, **more),
    "loocv": lambda model, **more: opd.loocv_coverage(model, SITES, VALUES, [0], **more),
    "lambda": lambda model, **more: opd.cross_validate_lambda(
        model, SITES, VALUES, [0, 1], scoring=opd.make_cost_scorer(3, 1), cv=12, **more
    ),
}


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("job", JOBS.values(), ids=JOBS)
@pytest.mark.parametrize("wrap", [lambda model: model, make_pipeline])
def test_one_bar_counts_the_folds(job, wrap, capsys):
    job(wrap(Regressor()))
    assert not capsys.readouterr().err
    model = Regressor(verbose=1)
    job(wrap(model))
    shown = capsys.readouterr().err
    assert set(re.findall(r"\r([^:\r]+):", shown)) == {"Folds"}
    assert re.search(r"12/12 \[\d\d:\d\d<00:00", shown)
    assert model.verbose == 1


@pytest.mark.parametrize("job", JOBS.values(), ids=JOBS)
@pytest.mark.parametrize("n_jobs", [None, pytest.param(2, marks=pytest.mark.slow)])
def test_a_warning_of_every_fold_is_given_once_with_its_count(job, n_jobs):
    with pytest.warns(UserWarning, match="folds") as heard:
        job(Regressor(), n_jobs=n_jobs)
    (few,) = [each for each in heard if "too few" in str(each.message)]
    assert str(few.message).endswith("(In 12 of 12 folds.)")
    assert few.filename == __file__


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("warping", [None, [[1, 1], [3, 3], [3.5, 4], [5, 5]]])
def test_the_table_counts_the_values_inside_the_bounds(warping):
    (sites, values), lams = field(24), [-2, 0, 3]
    model = Regressor(covariance=opd.Exponential(0.3, 0.15, 0.04), warping=warping)

    def inside(fitted, X, y):
        law = fitted.predict_distribution(X)
        bounds = {
            f"{kind} {lam}": law.interval(lam, kind, 0.6)[0]
            for kind in ("conditional", "unconditional")
            for lam in lams
        }
        return {name: float(low <= y[0] <= high) for name, (low, high) in bounds.items()}

    folds = cross_validate(model, sites, values, cv=LeaveOneOut(), scoring=inside)
    table = opd.loocv_coverage(model, sites, values, lams, confidence_level=0.6)
    expected = [[folds[f"test_{kind} {lam}"].mean() for kind in table] for lam in lams]
    np.testing.assert_allclose(table, expected)


@pytest.mark.filterwarnings("ignore")
def test_groups_reach_the_splitter_with_and_without_routing():
    groups, cv = np.arange(12) % 3, GroupKFold(3)

    def scores(**more):
        return opd.cross_validate_lambda(
            Regressor(), SITES, VALUES, [0], scoring="neg_mean_absolute_error", **more
        )

    expected = scores(cv=list(cv.split(SITES, groups=groups)))
    assert scores(cv=cv, groups=groups).equals(expected)
    with sklearn.config_context(enable_metadata_routing=True):
        assert scores(cv=cv, params={"groups": groups}).equals(expected)


@pytest.fixture(scope="module")
def survey():
    sites, values = field(60)
    X = pd.DataFrame(sites, [f"well {59 - row}" for row in range(60)], ["x", "y"])
    return X, pd.Series(values, X.index)


@pytest.mark.parametrize(
    "cv",
    [
        FOLDS,
        RepeatedKFold(n_splits=2, n_repeats=2, random_state=0),
        ShuffleSplit(3, test_size=15, random_state=0),
        opd.SpatialBlockKFold(3),
    ],
    ids=lambda cv: type(cv).__name__,
)
def test_the_frame_is_what_a_loop_over_the_folds_gives(survey, cv):
    (X, y), parts = survey, []
    model = Regressor(2, interval="unconditional", confidence_level=0.8, **HELD)
    for fold, (train, test) in enumerate(cv.split(X)):
        fitted = clone(model).fit(X.iloc[train], y.iloc[train])
        prediction, bounds = fitted.predict(X.iloc[test], return_interval=True)
        law = fitted.predict_distribution(X.iloc[test])
        pit = stats.norm(law.log_mean, law.log_variance**0.5).cdf(np.log(y.iloc[test]))
        columns = [fold, prediction, *bounds.T, pit, law.crps(y.iloc[test])]
        names = ["fold", "prediction", "lower", "upper", "pit", "crps"]
        parts.append(pd.DataFrame(dict(zip(names, columns, strict=True)), test))
    expected = pd.concat(parts).sort_index(kind="stable")
    expected.index = X.index[expected.index]
    pd.testing.assert_frame_equal(opd.cross_val_frame(model, X, y, cv=cv), expected)


def test_the_frame_takes_arrays_masks_and_repeated_labels(survey):
    (X, y), model = survey, Regressor(**HELD)
    expected = opd.cross_val_frame(model, X, y, cv=FOLDS).reset_index(drop=True)
    masks = [(expected["fold"] != fold, expected["fold"] == fold) for fold in range(3)]
    masks = [(train.to_numpy(), test.to_numpy()) for train, test in masks]
    found = opd.cross_val_frame(model, X.to_numpy(), y.tolist(), cv=masks)
    pd.testing.assert_frame_equal(found, expected)
    found = opd.cross_val_frame(model, X.set_axis([7] * 60), y.to_numpy(), cv=FOLDS)
    pd.testing.assert_frame_equal(found, expected.set_axis([7] * 60))


@pytest.mark.parametrize("routing", [False, True])
def test_the_frame_of_a_search_over_a_pipeline_has_groups_and_errors(survey, routing):
    (X, y), groups, errors = survey, np.arange(60) % 4, np.linspace(0, 0.03, 60)
    steps = [("nothing", "passthrough"), ("array", FunctionTransformer(np.asarray))]
    pipeline = sklearn.pipeline.Pipeline([*steps, ("krige", Regressor(**HELD))])
    cost, cv = opd.make_cost_scorer(3, 1), GroupKFold(2)
    search = GridSearchCV(pipeline, {"krige__lam": [-2, 3]}, scoring=cost, cv=cv)
    plain = {"groups": groups, "krige__sample_error_variance": errors}
    expected = cross_val_predict(search, X, y, cv=cv, groups=groups, params=plain)
    with sklearn.config_context(enable_metadata_routing=routing):
        params = {"sample_error_variance": errors} if routing else plain
        found = opd.cross_val_frame(search, X, y, cv=cv, groups=groups, params=params)
    np.testing.assert_allclose(found["prediction"], expected)
    assert (found.groupby(groups)["fold"].nunique() == 1).all()


def test_non_detects_are_scored_as_by_the_scorers_and_keep_the_pit_uniform():
    sites, values = field(300)
    limit = np.median(values)
    y, model = opd.censored(np.maximum(values, limit), below=values < limit), Regressor()
    table = opd.cross_val_frame(model.set_params(estimation="reml"), sites, y, cv=FOLDS)
    scores = cross_val_score(model, sites, y, cv=FOLDS, scoring=opd.make_crps_scorer())
    np.testing.assert_allclose(table.groupby("fold")["crps"].mean(), -scores)
    assert stats.kstest(table["pit"], "uniform").pvalue > 0.05
    train, test = next(FOLDS.split(sites))
    at_limit = model.fit(sites[train], y[train]).predict_distribution(sites[test]).cdf(limit)
    np.testing.assert_array_equal(table["pit"][test] < at_limit, values[test] < limit)


def test_bad_input_is_named_by_its_row_in_the_whole_table():
    sites, values = field(60)
    values[45] = -1
    with pytest.raises(ValueError, match="row 45"):
        opd.cross_val_frame(Regressor(**HELD), sites, values, cv=3)
    with pytest.raises(ValueError, match="cv gave no folds"):
        opd.cross_val_frame(Regressor(**HELD), sites, values, cv=iter([]))


def test_an_unseen_level_names_its_rows_and_the_advice_mends_it(survey):
    X, y = survey
    X = X.assign(cover=["grass", "wood"] * 27 + ["peat"] * 6)
    with pytest.warns(opd.OPDWarning, match="rise much faster with λ.*StratifiedKFold") as heard:
        opd.cross_val_frame(Regressor(**HELD), X, y, cv=5)
    assert [each.message.rows for each in heard] == [tuple(range(54, 60))]
    cv = list(StratifiedKFold().split(X, X["cover"]))
    assert len(opd.cross_val_frame(Regressor(**HELD), X, y, cv=cv)) == 60


@pytest.mark.parametrize("target", ["process", "observation"])
def test_held_out_measurements_are_predicted_with_their_own_errors(survey, target):
    (X, y), errors = survey, np.tile([0.0, 0.01, 0.08], 20)
    model, crps, costs = Regressor(2, target=target, **HELD), np.empty(60), []
    for train, test in FOLDS.split(X):
        model.fit(X.iloc[train], y.iloc[train], errors[train]).set_params(target="process")
        law = model.predict_distribution(X.iloc[test])
        added = errors[test] * (target == "observation")
        law = opd.LogGaussianPredictive(law.log_mean - added / 2, law.log_variance + added)
        crps[test] = law.crps(y.iloc[test])
        costs.append(np.abs(law.opd(2) - y.iloc[test]).mean())
    pipeline = sklearn.pipeline.Pipeline([("krige", clone(model).set_params(target=target))])
    params = {"krige__sample_error_variance": errors}
    table = opd.cross_val_frame(pipeline, X, y, cv=FOLDS, params=params)
    np.testing.assert_allclose(table["crps"], crps)
    scoring = {"crps": opd.make_crps_scorer(), "cost": opd.make_cost_scorer(1, 1)}
    with sklearn.config_context(enable_metadata_routing=True):
        params = {"sample_error_variance": errors}
        scores = cross_validate(pipeline, X, y, cv=FOLDS, scoring=scoring, params=params)
    np.testing.assert_allclose(-scores["test_crps"], table.groupby("fold")["crps"].mean())
    np.testing.assert_allclose(-scores["test_cost"], costs)
