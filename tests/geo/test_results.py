import numpy as np
import pytest
import rasterio
import xarray
from affine import Affine

import opd_kriging as opd

from .rasters import DIST, NORTH_UP, ROTATED, assert_placed, opened

SHEARED = Affine(100, 30, 179_500, 0, -100, 331_500)
SOUTH_UP = Affine(100, 0, 179_500, 0, 50, 331_000)


@pytest.mark.parametrize("transform", [NORTH_UP, SOUTH_UP, ROTATED, SHEARED])
@pytest.mark.parametrize(
    "window",
    [{}, {"x": slice(1, None, 2), "y": slice(None, None, -1)}, {"y": [2]}, {"x": [3], "y": [1]}],
)
def test_any_window_of_any_raster_is_written_in_its_place(with_dist, transform, window, tmp_path):
    layer = opened(tmp_path / "dist.tif", DIST, transform).rename("dist").isel(window)
    assert_placed(opd.predict_grid(with_dist, layer), with_dist, tmp_path / "map.tif", dist=layer)


@pytest.mark.parametrize("transform", [NORTH_UP, ROTATED])
def test_a_raster_with_no_coordinates_but_its_transform(with_dist, transform, tmp_path):
    layer = opened(tmp_path / "dist.tif", DIST, transform, parse_coordinates=False).rename("dist")
    for grid in (layer, layer.chunk(x=2)):
        assert_placed(opd.predict_grid(with_dist, grid), with_dist, tmp_path / "map.tif", dist=DIST)
        with rasterio.open(tmp_path / "map.tif") as file:
            assert file.transform.almost_equals(transform)


@pytest.mark.parametrize(("columns", "rows"), [(1, 1), (1, 3), (3, 1)])
def test_thin_bounds_keep_their_spacing(plain, columns, rows, tmp_path):
    bounds = (180_000, 331_000, 180_000 + 100 * columns, 331_000 + 30 * rows)
    result = opd.predict_grid(plain, bounds=bounds, spacing=(100, 30))
    assert_placed(result, plain, tmp_path / "map.tif")
    with rasterio.open(tmp_path / "map.tif") as file:
        assert tuple(file.bounds) == bounds


def test_a_row_under_other_names(plain, tmp_path):
    grid = xarray.Dataset(coords={"northing": [331e3], "easting": [180e3, 180.1e3, 180.2e3]})
    grid = grid.rio.write_crs(28992, grid_mapping_name="projection")
    assert_placed(opd.predict_grid(plain, grid), plain, tmp_path / "map.tif")
    assert grid.easting.attrs == {}


def test_axes_that_only_rioxarray_was_told_of(with_dist, tmp_path):
    layer = opened(tmp_path / "dist.tif", DIST).rename("dist").rename(x="column", y="row")
    result = opd.predict_grid(with_dist, layer.rio.set_spatial_dims("column", "row"))
    assert_placed(result, with_dist, tmp_path / "map.tif", dist=DIST)


def test_a_transposed_grid_keeps_its_order(with_dist, tmp_path):
    layer = opened(tmp_path / "dist.tif", DIST).rename("dist").transpose("band", "x", "y")
    result = opd.predict_grid(with_dist, layer)
    assert result.prediction.dims == ("x", "y")
    assert_placed(result.transpose("y", "x"), with_dist, tmp_path / "map.tif", dist=DIST)


def test_tags(with_dist, layers, tmp_path):
    result = opd.predict_grid(with_dist, layers, lam=2, confidence_level=0.9)
    for written in (result, result["upper"]):
        written.rio.to_raster(tmp_path / "map.tif")
        with rasterio.open(tmp_path / "map.tif") as file:
            assert file.tags().items() >= {"lam": "2.0", "confidence_level": "0.9"}.items()
    assert opd.predict_grid(with_dist, layers, lam=layers.dist).attrs["lam"] == "per cell"


def test_an_empty_result_gives_its_cause(fitted, layers):
    apart = xarray.merge(
        [layers.dist, layers.drop_vars("dist").assign_coords(x=layers.x + 20)],
        join="outer",
        compat="override",
    )
    for options, cause in [
        ({"grid": layers.assign(dist=layers.dist * np.nan)}, "every cell of 'dist' is NaN"),
        ({"grid": layers, "where": layers.dist > 5}, "where is false in every cell"),
        ({"grid": layers.sel(y=slice(330e3, 331e3))}, "the axis 'y' has no cells"),
        ({"grid": apart}, "never all have a value in the same cell"),
    ]:
        with pytest.warns(UserWarning, match=cause):
            assert opd.predict_grid(fitted, **options).prediction.count() == 0


def test_layers_that_differ_by_rounding_are_noticed_before_computing(fitted, layers):
    shifted = layers.drop_vars("dist").assign_coords(x=layers.x + 1e-7)
    merged = xarray.merge([layers.dist, shifted], join="outer", compat="override")
    with pytest.warns(UserWarning, match="'x' has values only 1e-07 apart"):
        opd.predict_grid(fitted, merged.chunk(x=50))
