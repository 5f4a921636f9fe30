"""One bar for a cross-validation, and each warning once."""

import re

import numpy as np
import pytest
import sklearn
from sklearn.model_selection import GroupKFold, LeaveOneOut, cross_validate
from sklearn.pipeline import make_pipeline

import opd_kriging as opd
from opd_kriging import LogGaussianOPDRegressor as Regressor

from ..surveys import field

SITES, VALUES = field(12)
JOBS = {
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
