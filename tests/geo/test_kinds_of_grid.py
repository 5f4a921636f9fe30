"""A Dataset, a table of cells and bounds are the same grid to every function."""

import itertools

import geopandas
import numpy as np
import pandas as pd
import polars
import pytest
import rasterio
import shapely
import xarray
from matplotlib.figure import Figure

import opd_kriging as opd
from opd_kriging.plotting import MapDisplay

FIELD = shapely.box(179_320, 330_400, 179_600, 330_720)


def as_polars(table):
    return polars.DataFrame({name: table[name].tolist() for name in table})


def as_points(table):
    points = geopandas.points_from_xy(table.x, table.y, crs=28992)
    return geopandas.GeoDataFrame(table.drop(columns=["x", "y"]), geometry=points)


TABLES = {
    "pandas": lambda table: table.sample(frac=1, random_state=0),
    "index": lambda table: table.set_index(["y", "x"]),
    "polars": as_polars,
    "Arrow": lambda table: pytest.importorskip("pyarrow").Table.from_pandas(table),
    "points": as_points,
    "points in degrees": lambda table: as_points(table).to_crs(4326),
    "squares": lambda table: (it := as_points(table)).set_geometry(
        it.buffer(20, cap_style="square")
    ),
}


@pytest.fixture
def model(meuse):
    samples = as_points(meuse.data[["x", "y", "dist", "soil"]])
    return opd.LogGaussianOPDRegressor(covariance=opd.Spherical(0.2, 900, 0.04)).fit(
        samples, meuse.target
    )


@pytest.mark.parametrize("kind", TABLES)
def test_a_table_of_cells_is_its_grid(meuse, model, layers, kind, tmp_path):
    table = TABLES[kind](meuse.grid)
    found = opd.predict_grid(model, table)
    np.testing.assert_allclose(found.prediction, opd.predict_grid(model, layers).prediction, 1e-4)
    found.rio.to_raster(tmp_path / "map.tif")
    with rasterio.open(tmp_path / "map.tif") as file:
        assert file.crs.to_epsg() == 28992
        np.testing.assert_allclose(file.bounds, layers.rio.bounds(), atol=0.01)
    options = {"n_samples": 2, "random_state": 0}
    draws = [opd.simulate_grid(model, grid, where=FIELD, **options) for grid in (table, layers)]
    np.testing.assert_array_equal(draws[0].notnull(), draws[1].notnull())
    field = geopandas.GeoSeries([FIELD], crs=28992)
    options |= {"spacing": 40}
    means = [
        opd.predict_areas(model, field, grid, **options).prediction for grid in (table, layers)
    ]
    np.testing.assert_allclose(*means, rtol=2e-3)


@pytest.mark.parametrize("rows", [slice(None, None, 4), slice(1, 4), slice(1), slice(None, 50)])
def test_only_the_rows_of_a_table_are_mapped(meuse, plain, rows):
    table = meuse.grid[rows]
    found = opd.predict_grid(plain, table).prediction
    assert found.count() == len(table)
    np.testing.assert_allclose(
        found.sel(table[["x", "y"]].to_xarray().data_vars), plain.predict(table)
    )


def test_a_table_across_180_is_one_grid():
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"lon": rng.uniform(178, 182, 20), "lat": rng.uniform(0, 2, 20)})
    model = opd.LogGaussianOPDRegressor(covariance=opd.Exponential(1, 200, 0.1)).fit(
        X, rng.lognormal(size=20)
    )
    table = pd.DataFrame(itertools.product([178.7, 179.4, -179.9], [0, 1]), columns=["lon", "lat"])
    found = opd.predict_grid(model, table).prediction
    np.testing.assert_allclose(found.lon % 360, [178.7, 179.4, 180.1])
    np.testing.assert_allclose(found[::-1].T.values.ravel(), model.predict(table))


def test_a_projected_table_serves_a_model_in_degrees(meuse, samples):
    model = opd.LogGaussianOPDRegressor(covariance=opd.Spherical(0.2, 0.9, 0.04))
    model.fit(samples.to_crs(4326), meuse.target)
    table = meuse.grid[:40]
    found = opd.predict_grid(model, table, crs=28992).prediction
    cells = found.sel(table[["x", "y"]].to_xarray().data_vars)
    np.testing.assert_allclose(cells, model.predict(as_points(table)))


def test_tables_that_are_no_grid(meuse, plain):
    for table, message in [
        (meuse.data, "do not lie on a regular lattice"),
        (pd.concat([meuse.grid, meuse.grid[5:6]]), "repeats a cell in 1 row: row 5"),
        (meuse.grid[["dist"]], "has no coordinates"),
        (meuse.grid[:0], "has no rows"),
    ]:
        with pytest.raises(ValueError, match=message):
            opd.predict_grid(plain, table)
    with pytest.raises(ValueError, match="has a CRS already"):
        opd.predict_grid(plain, as_points(meuse.grid), crs=32631)
    with pytest.warns(UserWarning, match="'x' is up to 0.5 off a lattice"):
        opd.predict_grid(plain, meuse.grid.assign(x=meuse.grid.x + 0.5 * (meuse.grid.index == 900)))


@pytest.mark.parametrize("order", [*itertools.permutations(["x", "y", "depth"]), "flat", "table"])
def test_a_map_with_a_third_axis_goes_straight_to_a_geotiff(order, tmp_path):
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.uniform(0, 4, (30, 4)), columns=["x", "y", "depth", "clay"])
    model = opd.LogGaussianOPDRegressor(
        coords=["x", "y", "depth"], covariance=opd.Exponential(1, 2, 0.1)
    )
    model.fit(X, rng.lognormal(size=30))
    cells = pd.DataFrame(
        itertools.product([1, 2], [3, 2, 1], range(4)), columns=["depth", "y", "x"]
    )
    cells["clay"] = cells.x * cells.y / 3
    grid = cells.set_index(["depth", "y", "x"]).to_xarray().sortby("y", ascending=False)
    if order == "flat":
        grid["clay"] = grid.clay.isel(depth=0, drop=True)
    else:
        grid = cells if order == "table" else grid.transpose(*order)
    opd.predict_grid(model, grid, crs=32631).prediction.rio.to_raster(tmp_path / "stack.tif")
    with rasterio.open(tmp_path / "stack.tif") as file:
        np.testing.assert_allclose(file.read().ravel(), model.predict(cells))


def test_suggestions_and_displays_take_grids(meuse, model, plain, layers):
    small = layers.isel(x=slice(20, 32), y=slice(70, 82))
    table = small.to_dataframe(["y", "x"]).dropna().reset_index()
    right = opd.suggest_samples(model, table, 2, weights=table.dist)
    for found in (
        opd.suggest_samples(model, small, 2, weights=small.dist.T),
        opd.suggest_samples(model, table, 2, weights=table.dist, candidates=small),
    ):
        assert found.crs.to_epsg() == 28992
        np.testing.assert_allclose(found.get_coordinates(), right[["x", "y"]])
        np.testing.assert_allclose(found.remaining_loss, right.remaining_loss)
    drawn = MapDisplay.from_estimator(model, small, ax=Figure().subplots())
    np.testing.assert_allclose(drawn.values, model.predict(table))

    bounds = {"bounds": FIELD.bounds, "spacing": 40}
    cells = opd.predict_grid(plain, **bounds).to_dataframe().reset_index()
    found, right = (
        opd.suggest_samples(plain, None, 2, **bounds),
        opd.suggest_samples(plain, cells, 2),
    )
    np.testing.assert_allclose(found.get_coordinates(), right[["x", "y"]])
    with pytest.raises(ValueError, match="either a grid, or both bounds and spacing"):
        opd.suggest_samples(plain, None, 2)
    with pytest.raises(ValueError, match="weights has other coordinates"):
        opd.suggest_samples(plain, small, 2, weights=xarray.ones_like(layers.dist))
