import datetime

import dask
import geopandas
import numpy as np
import pandas as pd
import pytest
import rasterio
import xarray

import opd_kriging as opd

DAYS = pd.date_range("2020-06-01", periods=3)
BOUNDS = {"bounds": (0, 0, 1, 0.75), "spacing": 0.25}


def model_with(third, place=("x", "y"), covariates=()):
    """A model of 40 samples whose third coordinate, named "level", has the given values."""
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.uniform(size=(40, 3)), columns=[*place, "wetness"])
    table["level"] = pd.Series(third).sample(40, replace=True, random_state=0).array
    scale = 1 if place[0] == "x" else 100
    covariance = opd.Exponential(0.5, scale, 0.05, vertical_ratio=1 / scale)
    model = opd.LogGaussianOPDRegressor(
        coords=[*place, "level"], covariates=list(covariates), covariance=covariance
    )
    return model.fit(table, rng.lognormal(size=40))


def assert_equals_table(result, model, zone=None, **layers):
    cells = result.assign(layers).to_dataframe().reset_index().rename(columns={"time": "level"})
    if zone:
        cells["level"] = cells["level"].dt.tz_localize("UTC").dt.tz_convert(zone)
    cells[model.coords_[:2]] = cells[["x", "y"]]
    np.testing.assert_allclose(cells["prediction"], model.predict(cells))


@pytest.mark.parametrize("place", [("x", "y"), ("lon", "lat")])
@pytest.mark.parametrize("third", [np.arange(3.0), DAYS, pd.to_timedelta([0, 1, 2], "D")])
def test_an_axis_or_one_value_of_it(third, place):
    model = model_with(third, place)
    result = opd.predict_grid(model, **BOUNDS, at=third)
    assert dict(result.prediction.sizes) == {"level": 3, "y": 3, "x": 4}
    assert result.prediction.std("level").min() > 1e-3
    assert_equals_table(result, model)
    xarray.testing.assert_allclose(opd.predict_grid(model, result), result)
    one = result.isel(level=1)
    xarray.testing.assert_allclose(opd.predict_grid(model, one), one)
    xarray.testing.assert_allclose(opd.predict_grid(model, **BOUNDS, at=third[1]), one)


@pytest.mark.parametrize("changing", [False, True])
def test_a_time_axis_stays_lazy(changing, tmp_path):
    model = model_with(DAYS, covariates=["wetness"])
    coords = {"time": DAYS, "y": [0.75, 0.5, 0.25], "x": [0.2, 0.4, 0.6, 0.8]}
    wetness = xarray.DataArray(np.linspace(0, 1, 36).reshape(3, 3, 4), coords, list(coords))
    wetness = wetness if changing else wetness.isel(time=0, drop=True)
    grid = xarray.Dataset({"wetness": wetness}, coords).chunk(x=2)
    with dask.config.set(scheduler=lambda *_, **__: pytest.fail("computed")):
        result = opd.predict_grid(model, grid, crs=32631)
    assert result.prediction.chunks == ((3,) if changing else (1, 1, 1), (3,), (2, 2))
    assert_equals_table(result.compute(), model, wetness=wetness)
    result["prediction"].rio.to_raster(tmp_path / "days.tif")
    with rasterio.open(tmp_path / "days.tif") as file:
        np.testing.assert_allclose(file.read(), result.prediction)


def test_times_without_a_zone_are_utc():
    model = model_with(DAYS.tz_localize("Asia/Dhaka"))
    with pytest.warns(FutureWarning, match="read as UTC, and not on the samples' clock"):
        result = opd.predict_grid(model, **BOUNDS, at=["2020-06-02", datetime.date(2020, 6, 3)])
    assert_equals_table(result, model, "Asia/Dhaka")
    xarray.testing.assert_allclose(opd.predict_grid(model, result), result)
    zoned = DAYS[1:].tz_localize("UTC").tz_convert("America/Lima")
    xarray.testing.assert_allclose(opd.predict_grid(model, **BOUNDS, at=zoned), result)
    grid = result.assign_coords(level=zoned)
    if grid["level"].dtype.kind == "M":  # Older versions of xarray cannot hold a zone.
        np.testing.assert_allclose(opd.predict_grid(model, grid).prediction, result.prediction)


def test_heights_are_reprojected():
    rng = np.random.default_rng(0)
    sites = rng.uniform(size=(3, 40)) * [[1000], [1000], [300]] + [[583e3], [4507e3], [0]]
    samples = geopandas.GeoSeries(geopandas.points_from_xy(*sites, crs="EPSG:26918+5703"))
    model = opd.LogGaussianOPDRegressor(covariance=opd.Exponential(0.5, 400, 0.01))
    model.fit(samples, np.exp(np.sin(sites[2] / 60)))
    point = samples[:1].translate(30, 30, 10)
    feet = point.to_crs("EPSG:2263+6360")
    grid = xarray.Dataset(coords={"x": feet.x.to_numpy(), "y": feet.y.to_numpy()})
    result = opd.predict_grid(model, grid, crs=feet.crs, at=feet.z[0])
    assert result.prediction.item() == pytest.approx(model.predict(point)[0])
    grid = grid.assign_coords(z=((), feet.z[0], {"units": "feet"}))
    xarray.testing.assert_allclose(opd.predict_grid(model, grid, crs=feet.crs), result)
    with pytest.warns(UserWarning, match="says that it is in feet.*Multiply it by 0.3048"):
        opd.predict_grid(model, grid, crs=2263)
    mended = opd.predict_grid(model, grid.assign_coords(z=0.3048 * feet.z[0]), crs=2263)
    assert mended.prediction.item() == pytest.approx(result.prediction.item(), rel=1e-5)


def test_bad_third_coordinates(plain):
    dated, deep = model_with(DAYS), model_with([0.0, 2.0])
    grid = xarray.Dataset(coords={"x": [0.5], "y": [0.5]})
    for model, options, message in [
        (plain, {"grid": grid, "at": 1}, "Fit it with a third column"),
        (deep, BOUNDS, "no coordinates for 'level'.*at="),
        (deep, {"grid": grid.assign_coords(level=1), "at": 2}, "at= must be left out"),
        (deep, {"grid": grid.assign_coords(level=DAYS)}, "held numbers in fit"),
        (deep, {"grid": grid, "at": DAYS}, "at must be numbers"),
        (dated, {"grid": grid.assign_coords(level=[1, 2])}, "held dates in fit"),
        (dated, {"grid": grid, "at": 2020}, "at must be dates"),
        (dated, {"grid": grid, "at": "2020-06-01T00:00+02:00"}, "samples' times had none"),
    ]:
        with pytest.raises(ValueError, match=message):
            opd.predict_grid(model, **options)
