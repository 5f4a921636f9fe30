"""The columns, attributes and warnings by which a table of areas can be read on its own."""

import re
import warnings

import geopandas
import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import cdist
from shapely import box

import opd_kriging as opd
from opd_kriging import predict_areas

QUICK = {"n_samples": 200, "random_state": 0, "spacing": 10}
SITES = pd.DataFrame((np.indices((6, 6)).reshape(2, -1).T + 0.5) * 100 / 6, columns=["x", "y"])
UNITS = geopandas.GeoDataFrame(
    geometry=[box(a, b, a + 50, b + 50) for a in (0, 50) for b in (0, 50)],
    index=["yard", "lawn", "drive", "pond"],
)
UNIT_OF = 2 * (SITES.x // 50) + SITES.y // 50
NO_STRUCTURE = opd.Exponential(0.01, 1, 0.7)


def background(seed=0, count=36):
    return 60 * np.random.default_rng(seed).lognormal(0, 0.5, count)


def fitted(X, y, **options):
    with warnings.catch_warnings(action="ignore"):
        return opd.LogGaussianOPDRegressor(**{"covariance": NO_STRUCTURE} | options).fit(X, y)


def test_quantiles_and_the_level_are_those_of_the_simulated_means():
    model = fitted(SITES, background(), interval="equal_tailed")
    found = predict_areas(model, UNITS, quantiles=[0.05, 0.95], confidence_level=0.9, **QUICK)
    np.testing.assert_allclose(found[["quantile_0.05", "quantile_0.95"]], found[["lower", "upper"]])
    assert list(found.attrs.pop("monte_carlo_error")) == ["quantile_0.05", "quantile_0.95"]
    assert found.attrs == {
        "interval": "equal_tailed",
        "confidence_level": 0.9,
        "warned": {"contradicted": [], "outside": [], "uncovered": []},
    }
    limit = found["quantile_0.95"].iloc[0]
    again = predict_areas(model, UNITS, thresholds=limit, **QUICK)
    assert again.filter(like="exceedance").iloc[0, 0] == pytest.approx(0.05)
    assert again.attrs["confidence_level"] == 0.95
    assert not UNITS.attrs
    for options in ({"quantiles": [95]}, {"confidence_level": 95}):
        with pytest.raises(ValueError, match=next(iter(options))):
            predict_areas(model, UNITS, **options)


def test_samples_are_described_in_any_crs():
    y, shift = background(), [500_000, 5_000_000]
    points = geopandas.GeoSeries.from_xy(*(SITES + shift).T.to_numpy(), crs=32631)
    areas = geopandas.GeoSeries([*UNITS.geometry, box(0, 0, 5, 5), box(0, 0, 100, 100)], crs=32631)
    areas = areas.translate(*shift)
    groups = [*(y[UNIT_OF.eq(unit)] for unit in range(4)), [], y]
    expected = [pd.Series(group, dtype=float).agg(["size", "mean", "max"]) for group in groups]
    for samples, polygons in [(32631, 32631), (32631, 4326), (4326, 3857), (4807, 4326)]:
        model = fitted(points.to_crs(samples), y)
        found = predict_areas(model, areas.to_crs(polygons), describe_samples=True, **QUICK)
        assert list(found)[-3:] == ["sample_count", "sample_mean", "sample_max"]
        np.testing.assert_allclose(found.iloc[:, -3:], expected)


def test_a_non_detect_counts_as_its_expected_value_and_contradicts_nothing():
    y = background().astype(object)
    y[7], y[0] = "<9000", "<20"
    model = fitted(SITES, y, estimation="reml")
    with pytest.warns(opd.OPDWarning, match="reporting limits"):
        found = predict_areas(model, UNITS, describe_samples=True, **QUICK)
    assert found.attrs["warned"]["contradicted"] == []
    assert found.sample_censored.tolist() == [2, 0, 0, 0]
    assert found.sample_mean["yard"] == pytest.approx(model.y_imputed_[UNIT_OF == 0].mean())
    assert found.sample_max["yard"] < 200


@pytest.mark.parametrize("case", ["alone", "pair", "over range", "among non-detects", "whole unit"])
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.filterwarnings("ignore:Non-detects have reporting", "ignore:A result is only known")
def test_a_unit_with_hot_samples_is_named(case, seed):
    X, y = SITES.copy(), background(seed).astype(object)
    y[7] = ">5000" if case == "over range" else 8000
    if case == "pair":
        X.loc[8], y[8] = X.loc[7] + 0.1, 7000
    if case == "whole unit":
        y = background(seed) * np.where(UNIT_OF == 0, 20, 1)
    limit = 90 if case == "among non-detects" else None
    model = fitted(X, y, detection_limit=limit)
    with pytest.warns(UserWarning, match=r"contradict .* 1 area: 'yard' \(9 samples with a mean"):
        found = predict_areas(model, UNITS, **QUICK)
    assert found.attrs["warned"]["contradicted"] == [0]


@pytest.mark.parametrize("repeated", [False, True])
def test_an_area_beside_a_hot_sample_is_named(repeated):
    X, y = SITES.copy(), background()
    y[7] = 8000
    if repeated:
        X, y = pd.concat([X.loc[[7]], X]), np.r_[60, y]
    # The ground nearest to the sample at (25, 25) reaches 25/3 from it: 7 by 16 pieces.
    areas = {"beside": box(26, 0, 76, 50), "clear": box(34, 0, 84, 50), "far": box(900, 0, 950, 50)}
    model = fitted(X, y)
    with pytest.warns(UserWarning) as caught:
        found = predict_areas(model, geopandas.GeoSeries(areas), **QUICK | {"spacing": 1})
    assert found.attrs["warned"] == {"contradicted": [0], "outside": [2], "uncovered": []}
    share = re.search(
        r"'beside' \(a sample of 8000 is the nearest to (.*)%", str(caught[1].message)
    )
    assert float(share[1]) == round(100 * 7 * 16 / 50**2 / (1 + repeated), 1)


def test_a_hot_sample_that_is_nearest_to_a_mere_sliver_names_no_area():
    y = background()
    y[7] = 8000
    found = predict_areas(fitted(SITES, y), box(32, 32, 100, 100), **QUICK | {"spacing": 1})
    assert found.attrs["warned"]["contradicted"] == []


def test_only_samples_near_the_depth_of_an_area_are_its_own():
    X = SITES.merge(pd.DataFrame({"depth": [0.1, 0.5, 1.0]}), "cross")
    y = background(count=len(X))
    y[21] = 8000
    model = fitted(X, y, coords=["x", "y", "depth"])
    areas = UNITS.iloc[[0] * 4].set_axis(list("abcd")).assign(depth=[0.15, 1.0, 1.5, 9])
    with pytest.warns(UserWarning) as caught:
        found = predict_areas(model, areas, describe_samples=True, **QUICK)
    assert len(caught) == 2
    assert found.attrs["warned"] == {"contradicted": [0], "outside": [3], "uncovered": []}
    assert found.sample_count.tolist() == [9, 9, 0, 0]
    assert found.sample_max["b"] == y[2::3][UNIT_OF == 0].max()


def test_ordinary_surveys_are_quiet_though_samples_often_average_above_the_limit():
    rng, corners = np.random.default_rng(0), np.indices((3, 3)).reshape(2, -1) * 100 / 3
    areas, above, named = list(box(*corners, *(corners + 100 / 3))), 0, 0
    for _ in range(20):
        sites = rng.uniform(0, 100, (40, 2))
        root = np.linalg.cholesky(0.3 * np.exp(-cdist(sites, sites) / 20) + 0.5 * np.eye(40))
        y = np.exp(root @ rng.normal(size=40))
        model = fitted(sites, y, covariance=opd.Exponential(0.3, 20, 0.5), trend_uncertainty=True)
        with warnings.catch_warnings(action="ignore"):
            found = predict_areas(model, areas, quantiles=0.95, describe_samples=True, **QUICK)
        above += (found.sample_mean > found["quantile_0.95"]).sum()
        named += len(found.attrs["warned"]["contradicted"])
    assert above >= 10
    assert named <= 1


@pytest.mark.parametrize("names", [["x", "y"], ["lon", "lat"]])
def test_every_area_far_outside_is_named(names):
    model = fitted(SITES.set_axis(names, axis=1) / 100, background())
    wests = [0.4, 1.05, *np.arange(2, 16), -180]
    areas = geopandas.GeoSeries([box(west, 0.4, west + 0.1, 0.5) for west in wests])
    areas = areas.set_crs(4326) if names[0] == "lon" else areas
    with pytest.warns(UserWarning, match="far outside the survey in 15 areas: 2, 3, .*, 15, 16"):
        found = predict_areas(model, areas, **QUICK)
    assert found.attrs["warned"]["outside"] == list(range(2, 17))


def test_a_replaced_column_is_named():
    areas = UNITS.assign(upper="topsoil", sample_count=3)
    with pytest.warns(UserWarning, match="replaces the column 'upper' of areas"):
        predict_areas(fitted(SITES, background()), areas, **QUICK)
    assert (areas.upper == "topsoil").all()
