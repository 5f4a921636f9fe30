"""The code that messages offer for coordinates, times, levels and grids gives the right result."""

import re
import warnings

import geopandas
import numpy
import numpy as np
import pandas as pd
import pytest
import rioxarray  # noqa: F401
import xarray as xr
from sklearn.compose import make_column_transformer
from sklearn.preprocessing import OneHotEncoder

from opd_kriging import Exponential, predict_grid
from opd_kriging import LogGaussianOPDRegressor as Regressor

RNG = np.random.default_rng(0)
SITES = pd.DataFrame(RNG.uniform(0, 100, (30, 2)), columns=["x", "y"])
HOURS = np.arange(30) * 7
TIMES = pd.Series(pd.Timestamp("2016-01-28") + pd.to_timedelta(HOURS, "h"))
Y = np.exp(np.sin(SITES["x"] / 30) + RNG.normal(0, 0.1, 30))
SPACE_TIME = {"coords": ["x", "y", "t"]}


def model(**options):
    return Regressor(covariance=Exponential(0.3, 40, 0.05), **options)


def offered(pattern, function, *arguments, **options):
    """Return the code that the error, or else a warning, offers."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        try:
            function(*arguments, **options)
        except ValueError as error:
            return re.search(pattern, str(error))[0]
    return re.search(pattern, " ".join(str(warning.message) for warning in caught))[0]


def test_a_missing_time_zone():
    X = SITES.assign(t=TIMES.dt.tz_localize("Asia/Dhaka"))
    fitted = model(**SPACE_TIME).fit(X, Y)
    chain = offered(r"\.dt\.tz_localize\(.*?\)", fitted.predict, X.assign(t=TIMES))
    np.testing.assert_allclose(fitted.predict(X.assign(t=eval(f"TIMES{chain}"))), Y)


def test_a_time_zone_that_the_samples_lack():
    fitted = model(**SPACE_TIME).fit(SITES.assign(t=TIMES), Y)
    utc = TIMES.dt.tz_localize("Asia/Dhaka").dt.tz_convert("UTC")
    chain = offered(r"\.dt\.tz_convert.*\(None\)", fitted.predict, SITES.assign(t=utc))
    local = eval("utc" + re.sub(r"\(\w*zone\)", "('Asia/Dhaka')", chain), {"utc": utc})
    np.testing.assert_allclose(fitted.predict(SITES.assign(t=local)), Y)


@pytest.mark.parametrize("dtype", [int, float])
def test_dates_written_as_numbers(dtype):
    packed = TIMES.dt.strftime("%Y%m%d").astype(dtype)
    call = offered(r"pd\.to_datetime\(.*?\)", model(**SPACE_TIME).fit, SITES.assign(t=packed), Y)
    assert list(eval(call.replace("...", "packed"))) == list(TIMES.dt.normalize())


def test_durations_for_a_model_in_hours():
    fitted = model(**SPACE_TIME).fit(SITES.assign(t=HOURS), Y)
    durations = TIMES - TIMES[0]
    code = offered(r"durations / pd.*?\)", fitted.predict, SITES.assign(t=durations))
    np.testing.assert_allclose(fitted.predict(SITES.assign(t=eval(code))), Y)


@pytest.mark.parametrize("in_points", [False, True])
def test_a_depth_that_became_a_covariate(in_points):
    X = SITES.assign(depth=HOURS)
    if in_points:
        X = geopandas.GeoDataFrame(X[["depth"]], geometry=geopandas.points_from_xy(X.x, X.y))
    option = offered(r"coords=\[.*?\]", model().fit, X, Y)
    fitted = eval(f"model({option})").fit(X, Y)
    assert (len(fitted.coords_), fitted.covariates_) == (3, [])


def test_coordinates_that_a_column_transformer_moved():
    steps = make_column_transformer((OneHotEncoder(drop="first"), ["a"]), remainder="passthrough")
    X = steps.fit_transform(SITES.assign(a=np.resize(list("pqr"), 30)))
    option = offered(r"coords=\[.*?\]", model().fit, X, Y)
    assert eval(f"model({option})").fit(X, Y).coords_ == [2, 3]


def test_a_level_that_known_coefficients_have_and_these_rows_lack():
    X, known = SITES.assign(soil=np.resize(["a", "c"], 30)), {"fixed_coef": [0, 5, 0.1]}
    assert offered(r"categorical_features=\{column: levels\}", model(**known).fit, X, Y)
    fitted = model(categorical_features={"soil": ["a", "b", "c"]}, **known).fit(X, Y)
    ratio = fitted.predict(X.assign(x=X.x + 1, soil="c")) / fitted.predict(
        X.assign(x=X.x + 1, soil="a")
    )
    np.testing.assert_allclose(np.log(ratio), 0.1)


def test_a_grid_that_jumps_at_180_degrees():
    X = pd.DataFrame({"lon": (SITES["x"] / 100 + 179.5 + 180) % 360 - 180, "lat": SITES["y"] / 100})
    fitted = model().fit(X, Y)
    grid = xr.Dataset(coords={"lon": [179.7, 179.9, -179.9, -179.7], "lat": [0.6, 0.4]})
    code = offered(r"numpy\.unwrap\(.*?360\)", predict_grid, fitted, grid)
    maps = predict_grid(fitted, grid.assign_coords(lon=eval(code, {"numpy": numpy, "grid": grid})))
    assert maps.rio.bounds() == pytest.approx((179.6, 0.3, 180.4, 0.7))
    cells = pd.DataFrame({"lon": grid["lon"], "lat": 0.6})
    np.testing.assert_allclose(maps["prediction"].sel(lat=0.6), fitted.predict(cells), rtol=1e-6)


def test_layers_on_grids_that_differ_by_rounding():
    X = SITES.assign(a=RNG.random(30), b=RNG.random(30))
    fitted, axis = model().fit(X, Y), np.arange(10.0, 90, 20)
    a = xr.DataArray(RNG.random((4, 4)), {"y": axis[::-1], "x": axis}).rio.write_crs(28992)
    b = (1 - a).assign_coords(x=axis + 1e-7)
    with warnings.catch_warnings(action="ignore"):
        merged = xr.merge([a.rename("a"), b.rename("b")], join="outer", compat="override")
    assert offered(r"rio\.reproject_match", predict_grid, fitted, merged)
    maps = predict_grid(fitted, xr.Dataset({"a": a, "b": b.rio.reproject_match(a)}))
    expected = predict_grid(fitted, xr.Dataset({"a": a, "b": 1 - a}))
    np.testing.assert_allclose(maps["prediction"], expected["prediction"])
