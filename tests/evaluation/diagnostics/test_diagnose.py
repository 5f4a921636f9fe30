import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import GridSearchCV

import opd_kriging as opd
from opd_kriging import LogGaussianOPDRegressor as Regressor

from ...estimator.test_regressor import FOLDS, encoded
from ...surveys import PUBLISHED, field, inside

# These surveys are faulty on purpose, and fit says so too.
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
REML = {"covariance": "exponential", "estimation": "reml"}


def findings(model, X, y, words=""):
    return [sentence for sentence in opd.diagnose(model.fit(X, y)).findings if words in sentence]


def test_the_tables_hold_the_leave_one_out_measurements(meuse):
    model, y = Regressor(2, **PUBLISHED).fit(meuse.data, meuse.target), meuse.target
    report = opd.diagnose(model)
    assert model.target == "process"
    left_out = model.set_params(target="observation").loo_distribution()
    scores = (np.log(y) - left_out.log_mean) / np.sqrt(left_out.log_variance)
    np.testing.assert_allclose(report.table["pit"], stats.norm.cdf(scores))
    np.testing.assert_allclose(report.table["prediction"], left_out.opd(2))
    covered = inside(y, left_out.interval(2, "equal_tailed"))
    expected = {
        "bias": np.mean(left_out.opd(0) - y),
        "rmse": np.mean((left_out.opd(0) - y) ** 2) ** 0.5,
        "crps": left_out.crps(y).mean(),
        "loss": opd.power_divergence_loss(y, left_out.opd(2), 2).mean(),
        "coverage_80": np.mean(np.abs(scores) < stats.norm.ppf(0.9)),
        "coverage_95": covered.mean(),
        "coverage_west": covered[meuse.data["x"].argsort()[:51]].mean(),
    }
    assert report.summary[list(expected)].to_dict() == pytest.approx(expected)


@pytest.mark.parametrize("model", [Regressor(), Regressor.recommended()], ids=["paper", "best"])
@pytest.mark.parametrize("factor", [1000, 0.001])
def test_a_wild_value_is_named_by_its_label_and_its_neighbours_are_not(meuse, model, factor):
    labels = pd.Index([f"<{number}>" for number in range(155)], name="sample")
    X, y = meuse.data.set_axis(labels), meuse.target.set_axis(labels)
    y["<40>"] *= factor
    report = opd.diagnose(model.fit(X, y))
    assert report.table.index.equals(labels)
    assert set(labels[report.table["outlier"]]) - {"<67>"} == {"<40>"}
    assert "row <40> (" in report.findings[0]
    assert "row &lt;40&gt; (" in report._repr_html_()
    assert max(map(len, repr(report).splitlines())) <= 88


def test_a_limit_is_an_outlier_only_if_all_values_beyond_it_are():
    sites, values = field(200)
    y = values.astype(object)
    y[[3, 5]] = "<0.01", "<100000"
    report = opd.diagnose(Regressor(covariance=opd.Exponential(0.3, 0.15, 0.04)).fit(sites, y))
    assert list(np.flatnonzero(report.table["outlier"])) == [3]
    assert "row 3 ('<0.01')" in report.findings[0]
    assert list(np.flatnonzero(report.table["residual"].isna())) == [3, 5]


@pytest.mark.parametrize("family", ["matern", "gaussian"])
def test_a_large_sill(meuse, family):
    model = Regressor(covariates=[], covariance=family, estimation="reml")
    assert "0.521" in findings(model, meuse.data, meuse.target, "The sill")[0]
    assert not findings(model.set_params(covariates=None), meuse.data, meuse.target, "The sill")


def test_a_biased_mean():
    sites, values = field(600, nugget=0.3)
    bounded = np.exp(6 * np.tanh(np.log(values) - 3))
    assert "too high" in findings(Regressor(**REML), sites, bounded, "mean is biased")[0]


@pytest.mark.parametrize(("side", "name"), [(1, "upper"), (-1, "lower")])
def test_a_wrong_tail(side, name):
    sites, values = field(600, nugget=0)
    y = values * np.exp(side * np.random.default_rng(0).exponential(0.6, 600))
    assert findings(Regressor(**REML), sites, y, f"{name} tail is too short")


@pytest.mark.parametrize("calibration", [None, "loo"])
def test_calibration_hides_neither_narrow_nor_uneven_intervals(calibration):
    sites, values = field(500)
    narrow = Regressor(covariance=opd.Exponential(0.1, 0.15, 0.013), calibration=calibration)
    assert findings(narrow, sites, values, "too narrow")
    assert opd.diagnose(narrow).summary["coverage_95"] < 0.8
    rough = values * np.exp(np.random.default_rng(0).normal(0, 0.7, 500) * (sites[:, 0] < 0.33))
    X = pd.DataFrame({"lon": (179 + 3 * sites[:, 0] + 180) % 360 - 180, "lat": 3 * sites[:, 1]})
    model = Regressor(calibration=calibration, **REML)
    assert "where lon is below" in findings(model, X, rough, "uneven")[0]
    summary = opd.diagnose(model).summary
    assert summary["coverage_west"] < 0.9 < 0.97 < summary["coverage_east"]


def test_measurement_error_is_no_fault_of_a_model_of_the_process():
    sites, values = field(300, nugget=0.3)
    assert findings(Regressor(error_variance=0.29, **REML), sites, values) == []


def test_a_site_is_left_out_with_its_copies():
    sites, values = field(100)
    model = Regressor(covariance=opd.Exponential(0.3, 0.15, 0.04))
    once = opd.diagnose(model.fit(sites, values))
    twice = opd.diagnose(model.fit(np.tile(sites, (2, 1)), np.tile(values, 2)))
    np.testing.assert_allclose(
        twice.table["standardized_residual"], np.tile(once.table["standardized_residual"], 2)
    )
    assert (twice.summary["n_sites"], twice.findings) == (100, [])


def test_regions_in_time_are_given_as_dates():
    sites, values = field(90, dimensions=3)
    dates = pd.Timestamp("2020-01-01") + pd.to_timedelta(np.arange(90), "D")
    X = pd.DataFrame({"x": sites[:, 0], "y": sites[:, 1], "date": dates})
    model = Regressor(coords=list(X), covariance=opd.Exponential(0.3, 0.15, vertical_ratio=50))
    regions = opd.diagnose(model.fit(X, values)).regions
    assert list(regions.loc["low_date"][:2]) == ["date is before 2020-01-31", 30]


def test_surveys_with_nothing_to_test():
    sites, values = field(30)
    (only,) = findings(Regressor(), sites, np.full(30, 5.0))
    assert only.startswith("The fit warned: y is constant")
    few = Regressor(covariance=opd.Exponential(0.3, 0.15, 0.04)).fit(sites[:3], values[:3])
    assert "most checks need at least 20 sites" in repr(opd.diagnose(few))


def test_pipelines_and_searches(meuse):
    pipeline = encoded(Regressor(covariance=PUBLISHED["covariance"]))
    with pytest.raises(NotFittedError):
        opd.diagnose(pipeline)
    search = GridSearchCV(pipeline, {}, cv=FOLDS).fit(meuse.data, meuse.target)
    expected = opd.diagnose(pipeline[-1].fit(meuse.data, meuse.target)).summary
    np.testing.assert_allclose(opd.diagnose(search).summary, expected, atol=1e-6)


@pytest.mark.slow
def test_well_specified_fields_have_no_findings():
    clean, coverage = [], []
    for seed in range(48):
        dimensions, count = 1 + seed % 3, (50, 120, 250, 120)[seed % 4]
        sites, values = field(count, seed, dimensions)
        values **= (0.5, 1, 2)[seed // 16]
        limit = np.quantile(values, 0.4 * (seed % 5 < 2))
        y = opd.censored(np.maximum(values, limit), below=values < limit)
        model = Regressor(coords=list(range(dimensions)), **REML).fit(sites, y)
        report = opd.diagnose(model)
        # A small survey may rightly be warned of. Only diagnose's own checks can be false alarms.
        clean.append(len(report.findings) == len(model.fit_warnings_))
        coverage.append(report.summary[["coverage_50", "coverage_95"]])
    assert np.mean(clean) >= 0.9
    np.testing.assert_allclose(np.mean(coverage, axis=0), [0.5, 0.95], atol=0.02)
