import tracemalloc

import geopandas
import numpy as np
import pytest
import rioxarray
import xarray
from sklearn.ensemble import HistGradientBoostingRegressor

import opd_kriging as opd
from opd_kriging import LogGaussianOPDRegressor as Regressor

from ..estimator.test_regressor import encoded
from ..surveys import PUBLISHED, field


def at_cells(result, grid):
    return result.sel(x=xarray.DataArray(grid.x.to_numpy()), y=xarray.DataArray(grid.y.to_numpy()))


def test_layers_equal_the_table_of_cells(meuse, fitted, layers):
    result = opd.predict_grid(
        fitted, layers, lam=2, quantities=["elj"], quantiles=0.9, thresholds=[500]
    )
    distribution = fitted.predict_distribution(meuse.grid)
    expected = distribution.to_frame(2).assign(
        **{
            "quantile_0.9": distribution.quantile(0.9),
            "exceedance_500": distribution.exceedance(500),
        }
    )
    assert list(result) == ["prediction", "lower", "upper", "elj", "quantile_0.9", "exceedance_500"]
    for name, layer in result.items():
        np.testing.assert_allclose(at_cells(layer, meuse.grid), expected[name], rtol=1e-8)
        np.testing.assert_array_equal(layer.isnull(), layers.dist.isnull())


def test_through_a_geotiff_and_back(meuse, fitted, layers, tmp_path):
    opd.predict_grid(fitted, layers).rio.to_raster(tmp_path / "zinc.tif")
    with rioxarray.open_rasterio(tmp_path / "zinc.tif", masked=True) as raster:
        assert raster.shape == (3, 104, 78)
        assert raster.rio.crs.to_epsg() == 28992
        assert tuple(raster.rio.transform())[:6] == (40, 0, 178_440, 0, -40, 333_760)
        assert raster[0].count() == 3103
        np.testing.assert_allclose(at_cells(raster[0], meuse.grid), fitted.predict(meuse.grid))


def test_nodata_masks_axis_order_and_lambda_layers(fitted, layers):
    expected = opd.predict_grid(fitted, layers, lam=1)
    coded = layers.fillna(1).assign(dist=layers.dist.fillna(-9999).assign_attrs(_FillValue=-9999))
    xarray.testing.assert_allclose(opd.predict_grid(fitted, coded, lam=1), expected)
    turned = opd.predict_grid(fitted, layers.transpose("x", "y"), lam=xarray.ones_like(layers.dist))
    xarray.testing.assert_allclose(turned.transpose("y", "x"), expected)
    near = layers.dist < 0.2
    xarray.testing.assert_allclose(
        opd.predict_grid(fitted, layers, lam=1, where=near), expected.where(near)
    )


@pytest.mark.parametrize("output", ["array", "pandas"])
def test_a_pipeline(meuse, fitted, layers, output):
    pipeline = encoded(Regressor(duplicates=meuse.duplicates), output).fit(meuse.data, meuse.target)
    xarray.testing.assert_allclose(
        opd.predict_grid(pipeline, layers), opd.predict_grid(fitted, layers)
    )


@pytest.mark.parametrize("dimensions", [1, 2, 3])
def test_bounds_and_spacing(dimensions):
    model = Regressor(coords=range(dimensions), covariance=opd.Exponential(0.3, 0.2, 0.05))
    model.fit(*field(40, dimensions=dimensions))
    result = opd.predict_grid(
        model, bounds=[0] * dimensions + [1, 0.5, 0.75][:dimensions], spacing=0.25
    )
    assert result.prediction.shape == (3, 2, 4)[-dimensions:]
    corner = [[0.125, 0.375, 0.125][:dimensions]]
    assert result.prediction.values.flat[0] == pytest.approx(model.predict(corner)[0])


def test_a_grid_in_another_crs_is_reprojected(meuse):
    samples = geopandas.GeoSeries(geopandas.points_from_xy(meuse.data.x, meuse.data.y, crs=28992))
    model = Regressor(covariance=PUBLISHED["covariance"]).fit(samples, meuse.target)
    result = opd.predict_grid(model, bounds=(5.73, 50.96, 5.76, 50.98), spacing=0.01, crs=4326)
    cells = result.to_dataframe().reset_index()
    expected = model.predict(
        geopandas.GeoSeries(geopandas.points_from_xy(cells.x, cells.y, crs=4326))
    )
    np.testing.assert_allclose(cells.prediction, expected)
    assert result.rio.crs.to_epsg() == 4326
    own = opd.predict_grid(model, bounds=(179e3, 330e3, 180e3, 331e3), spacing=500)
    assert own.prediction.rio.crs.to_epsg() == 28992


def test_working_memory_does_not_grow_with_the_grid():
    model = Regressor(covariance=opd.Spherical(0.3, 0.3, 0.05)).fit(*field(10))

    def working_memory(side):
        tracemalloc.start()
        result = opd.predict_grid(
            model, bounds=(0, 0, 1, 1), spacing=1 / side, return_interval=False
        )
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return peak - result.prediction.nbytes

    assert working_memory(1200) < 1.1 * working_memory(400)


def test_bad_requests(meuse, fitted, layers):
    for options, message in [
        ({"grid": layers.drop_vars("soil")}, "no layer for the covariates 'soil'"),
        ({"bounds": (0, 0, 1, 1), "spacing": 1}, r"covariates=\[\]"),
        ({"bounds": (0, 1, 0, 1), "spacing": 1}, "west, south, east, north"),
        ({"grid": layers, "spacing": 1}, "either a grid, or both"),
        ({"grid": layers, "crs": 4326}, "has a CRS already"),
        ({"grid": layers.rename(x="i", y="j")}, "no coordinates for"),
        ({"grid": layers.rio.write_crs(4326)}, "grid is in degrees"),
        ({"grid": layers, "where": (layers.dist > 0).rename(x="east")}, "rename .'east'"),
        ({"grid": layers, "quantities": ["mean"]}, "quantities must be among"),
    ]:
        with pytest.raises(ValueError, match=message):
            opd.predict_grid(fitted, **options)
    with pytest.raises(TypeError, match="Dataset or a table of cells"):
        opd.predict_grid(fitted, meuse.grid.to_numpy())


def test_a_packed_single_band_raster_in_and_out(meuse, layers, tmp_path):
    model = Regressor(covariates=["dist"], coords=["y", "x"]).fit(meuse.data, meuse.target)
    packed = (layers.dist * 1e4).round().fillna(-1).astype("int16")
    packed.assign_attrs(scale_factor=1e-4, _FillValue=-1).rio.to_raster(tmp_path / "dist.tif")
    with rioxarray.open_rasterio(tmp_path / "dist.tif") as raster:
        result = opd.predict_grid(model, raster.rename("dist"), crs=28992)
    result.rio.to_raster(tmp_path / "zinc.tif")
    assert result.prediction.count() == 3103
    np.testing.assert_allclose(
        at_cells(result.prediction, meuse.grid), model.predict(meuse.grid), 3e-4
    )


def test_nodata_in_lambda_and_a_single_cell(fitted, layers):
    lam = xarray.where(layers.dist < 0.2, 1, -9999).assign_attrs(missing_value=-9999)
    expected = opd.predict_grid(fitted, layers, lam=1).where(layers.dist < 0.2)
    xarray.testing.assert_allclose(opd.predict_grid(fitted, layers, lam=lam), expected)
    cell = opd.predict_grid(fitted, layers.isel(x=68, y=0), lam=1)
    assert float(cell.prediction) == pytest.approx(float(expected.prediction[0, 68]))


def test_a_warped_model(meuse, layers):
    model = Regressor(covariates=["dist"], warping="auto").fit(meuse.data, meuse.target)
    distribution = model.predict_distribution(meuse.grid)
    assert not hasattr(distribution, "log_mean")
    result = opd.predict_grid(model, layers.chunk(x=40), lam=1, quantities=["std", "rmspe"])
    expected = distribution.to_frame(1)
    for name, layer in result.compute().items():
        np.testing.assert_allclose(at_cells(layer, meuse.grid), expected[name], rtol=1e-7)


def test_a_trend_model_with_categories_leaves_nodata_empty(meuse, layers):
    trees = HistGradientBoostingRegressor(max_iter=5, categorical_features="from_dtype")
    model = Regressor(covariates=["dist", "soil"], trend_model=trees).fit(meuse.data, meuse.target)
    soil = layers.soil.fillna(0).astype("uint8").assign_attrs(_FillValue=0)
    result = opd.predict_grid(model, layers.assign(soil=soil, dist=layers.dist.fillna(0.5)))
    assert result.prediction.count() == 3103
    np.testing.assert_allclose(at_cells(result.prediction, meuse.grid), model.predict(meuse.grid))


def test_a_third_axis_comes_first(meuse, layers):
    X = meuse.data[["x", "y", "dist"]].assign(z=np.arange(155) % 5)
    model = opd.LogGaussianOPDRegressor(coords=["x", "y", "z"]).fit(X, meuse.target)
    some = layers.isel(x=slice(20, 24), y=slice(60, 63))
    assert opd.predict_grid(model, some.assign_coords(z=[1, 2])).prediction.dims == ("z", "y", "x")
    assert opd.predict_grid(model, some, at=[1, 2]).prediction.dims == ("z", "y", "x")
