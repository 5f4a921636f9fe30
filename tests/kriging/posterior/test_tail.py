"""Limits where the survey says little: beyond a covariate's range, and from odd results."""

import warnings

import geopandas
import numpy as np
import pandas as pd
import pytest
import shapely
from sklearn.base import clone
from sklearn.linear_model import LinearRegression

import opd_kriging as opd

from ...surveys import field

pytestmark = pytest.mark.filterwarnings("ignore::opd_kriging.OPDWarning")
recommended = opd.LogGaussianOPDRegressor.recommended
CELLS = np.random.default_rng(5).random((100, 2))
SQUARE = shapely.box(0.3, 0.3, 0.7, 0.7)


def limit(model, X=CELLS, level=0.95):
    return np.quantile(model.sample_y(X, 2000, 0).mean(axis=0), level)


def filled_ground(slope, count=40):
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.random((count, 3)), columns=["x", "y", "fill"])
    return X, np.exp(2 + slope * X["fill"] + rng.normal(0, 0.3, count))


@pytest.mark.parametrize(("slope", "fill"), [(2, 2.2), (-2, -1.2)])
@pytest.mark.parametrize(
    "options",
    [{}, {"covariate_effects": "linear"}, {"warping": None}, {"trend_model": LinearRegression()}],
    ids=str,
)
def test_an_effect_may_go_on_beyond_its_range_and_the_area_is_named(options, slope, fill):
    model = recommended(random_state=0, **options).fit(*filled_ground(slope))
    units = geopandas.GeoDataFrame({"fill": [0.5, fill]}, geometry=[SQUARE] * 2)
    truth = np.exp(2 + slope * fill + 0.045)
    with pytest.warns(opd.OPDWarning, match="'fill' is outside the sampled range"):
        result = opd.predict_areas(
            model, units, spacing=0.04, quantiles=[0.95], thresholds=[truth / 3]
        )
    assert truth < result["quantile_0.95"][1] < 6 * truth
    assert result.attrs["warned"]["outside_range"] == [1]
    assert result.filter(regex="share.*upper").iloc[1, 0] > 0.95


def test_a_covariate_that_goes_the_clean_way_is_no_evidence():
    model = recommended(random_state=0).fit(*filled_ground(2))
    with warnings.catch_warnings(action="error"):
        model.sample_y(pd.DataFrame({"x": [0.5], "y": 0.5, "fill": -1.0}))


def test_a_secondary_beyond_its_range_raises_the_limit():
    X, y = filled_ground(2)
    new = pd.DataFrame(CELLS, columns=["x", "y"]).assign(fill=2.0)
    model = recommended(secondary=pd.concat([X, new]).eval("fill = exp(fill)"))
    model.fit(X[["x", "y"]], y)
    with pytest.warns(opd.OPDWarning, match="'fill' is outside") as caught:
        assert limit(model, new[["x", "y"]]) > np.exp(2 + 2 * 2)
    assert caught[0].message.rows == tuple(range(100))


@pytest.mark.parametrize("effects", ["auto", "linear"])
def test_a_limit_does_not_depend_on_the_other_rows(effects):
    model = recommended(covariate_effects=effects).fit(*filled_ground(1.5, 15))
    X = pd.DataFrame(CELLS, columns=["x", "y"]).assign(fill=np.repeat([1.5, 4], 50))
    alone, together = (model.sample_y(rows, 4000, 0)[:50].mean(axis=0) for rows in (X[:50], X))
    assert np.mean(together <= np.quantile(alone, 0.95)) == pytest.approx(0.95, abs=0.02)


@pytest.mark.parametrize(("count", "clean"), [(15, 1), (18, 2), (40, 1)])
def test_very_clean_samples_hardly_raise_a_limit(count, clean):
    def ratio(seed):
        sites, values = field(count + clean, seed, nugget=0.2)
        values[:clean] = 1e-3
        before = limit(recommended().fit(sites[clean:], values[clean:]))
        return limit(recommended().fit(sites, values)) / before

    assert np.median([ratio(seed) for seed in range(7)]) < 1.15


@pytest.mark.parametrize("detected", [[3.2], [3.2, 1.7], [3.2, 3.2], [900.0]])
@pytest.mark.parametrize("count", [8, 40])
def test_one_or_two_detected_values_give_a_limit(detected, count):
    y = np.array(detected + ["<1"] * (count - len(detected)), dtype=object)
    model = recommended(random_state=0).fit(field(count)[0], y)
    found = opd.predict_areas(model, SQUARE, quantiles=[0.95], spacing=0.05)["quantile_0.95"][0]
    assert sum(detected) / count / 10 < found < 10 * max(detected)


@pytest.mark.parametrize("model", [opd.LogGaussianOPDRegressor(), recommended(warping=None)])
@pytest.mark.parametrize("detected", [[3.2], [3.2, 1.7]])
def test_without_a_bound_on_the_tail_so_few_detected_values_are_refused(model, detected):
    X, y = field(20)[0], np.array(detected + ["<1"] * (20 - len(detected)), dtype=object)
    with pytest.raises(ValueError, match=f"detected at only {len(detected)} site.*hold the cov"):
        opd.predict_areas(clone(model).fit(X, y), SQUARE, quantiles=[0.95])
    held = clone(model).set_params(covariance=opd.Exponential(partial_sill=1, nugget=0.5))
    assert 0.2 < limit(held.fit(X, y)) < 5


@pytest.mark.parametrize("count", [30, 200])
def test_an_error_larger_than_all_the_variation_leaves_the_ground_in_doubt(count):
    sites, values = field(count)
    with pytest.warns(opd.OPDWarning, match="measurement-error variance .* is larger"):
        model = recommended(error_variance=2.0, target="process").fit(sites, values)
    draws = np.log(model.sample_y(CELLS, 500, 0))
    assert draws.std(axis=0).mean() > 0.1


def test_a_quiet_areas_lower_limit_is_not_set_by_rough_ground():
    held = []
    for seed in range(8):
        rng = np.random.default_rng(seed)
        sites = rng.random((50, 2))
        logs = np.where(sites[:, 1] < 0.6, rng.normal(1, 0.1, 50), rng.normal(2.5, 1.3, 50))
        model = recommended(random_state=0).fit(sites, np.exp(logs))
        result = opd.predict_areas(model, shapely.box(0, 0, 1, 0.5), quantiles=[0.05], spacing=0.1)
        held.append(0.9 * np.e < result["quantile_0.05"][0] < np.exp(1.005))
    assert sum(held) >= 7
