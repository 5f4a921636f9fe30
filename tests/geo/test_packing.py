import numpy as np
import pytest
import rasterio
import rioxarray
import xarray
from hypothesis import given
from hypothesis import strategies as st

import opd_kriging as opd
from opd_kriging.geo.rasters.metadata import Raster

from .rasters import DIST, centres, opened, points

PACKED = np.round(DIST * 1e4).astype("int16")
PACKED[0, 0] = -1


@pytest.fixture
def check(with_dist):
    def check(grid, true_lam=0.0, **options):
        right = with_dist.predict(points(*centres(), dist=DIST), true_lam)
        right[0] = np.nan
        result = opd.predict_grid(with_dist, grid, **options)
        np.testing.assert_allclose(result.prediction.values.ravel(), right, rtol=3e-4)

    return check


@pytest.fixture
def read(tmp_path):
    def read(**options):
        return opened(tmp_path / "d.tif", PACKED, nodata=-1, scales=[1e-4], **options).rename(
            "dist"
        )

    return read


@pytest.mark.parametrize("options", [{}, {"masked": True}, {"mask_and_scale": True}])
def test_however_a_file_is_opened(check, read, options):
    check(read(**options))
    check(read(**options).chunk(x=2))


def test_metadata_on_the_dataset(check, read):
    check(read().to_dataset("band").rename({1: "dist"}))
    decoded = read(mask_and_scale=True).to_dataset().assign_attrs(scale_factor=5, _FillValue=0.25)
    check(decoded)


@pytest.mark.parametrize(
    "attrs",
    [
        {"missing_value": [-2, -1]},
        {"fill_value": -1},
        {"nodata": "-1"},
        {"nodatavals": (-1.0,)},
    ],
)
def test_other_names_for_nodata(check, read, attrs):
    layer = read()
    layer.attrs = {"scale_factor": 1e-4, **attrs}
    check(layer)


def test_a_nodata_code_in_another_precision(check, read):
    layer = read(mask_and_scale=True).astype("float32").fillna(-3.4e38)
    check(layer.assign_attrs(_FillValue=-3.4e38))


def test_each_band_has_its_own_scale(check, tmp_path):
    bands, options = [PACKED // 7, PACKED], {"nodata": -1, "scales": [7.0, 1e-4]}
    both = opened(tmp_path / "d.tif", bands, **options)
    check(both.sel(band=2).rename("dist"))
    check(opened(tmp_path / "e.tif", bands, band_as_variable=True, **options).rename(band_2="dist"))
    named = opened(tmp_path / "f.tif", bands, names=["other", "dist"], **options)
    check(named.to_dataset("band").rename({1: "other", 2: "dist"})[["dist", "other"]])
    split = both.to_dataset("band").rename({2: "dist"})
    with pytest.warns(UserWarning, match="taken to be the bands in order"):
        check(split)
    with pytest.raises(ValueError, match="does not say which band"):
        check(split[["dist"]])


@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize("masked", [False, True])
def test_a_float_layer_that_still_carries_a_scale(check, read, masked, lazy):
    layer = read(masked=masked).chunk(x=1) if lazy else read(masked=masked)
    with pytest.warns(UserWarning, match="look unpacked already"):
        check((layer * 1e-4).assign_attrs(layer.attrs))
    with pytest.warns(UserWarning, match="They are applied"):
        check((layer * 1.0).assign_attrs(layer.attrs))


@pytest.mark.parametrize("lam", [3, -1])
def test_lambda_is_never_unpacked(check, read, lam):
    layer = read()
    check(layer, lam, lam=xarray.full_like(layer, lam))


@given(
    st.sampled_from(["int8", "uint8", "int16", "uint16"]),
    st.sampled_from([{}, {"_Unsigned": "true"}, {"_Unsigned": "false"}]),
    st.sampled_from([1, 300, 0.01, -0.5]),
    st.sampled_from([0, 273.15]),
    st.integers(0, 255),
)
def test_unpacking_agrees_with_xarray(dtype, sign, scale, offset, fill):
    stored = np.linspace(np.iinfo(dtype).min, np.iinfo(dtype).max, 256).astype(dtype)
    if sign and (sign["_Unsigned"] == "true") == (dtype[0] == "u"):
        sign = {}
    attrs = {"scale_factor": float(scale), "add_offset": float(offset), "_FillValue": stored[fill]}
    grid = xarray.Dataset({"layer": ("x", stored, attrs | sign)})
    packing = Raster(grid).packing("layer")
    values = np.where(packing.present(stored), packing.unpacked(stored), np.nan)
    np.testing.assert_allclose(values, xarray.decode_cf(grid).layer, rtol=1e-6, atol=1e-4)


FLAGGED = np.where(PACKED < 0, 30_000, PACKED).astype("int16")


@pytest.mark.parametrize("options", [{}, {"masked": True}, {"mask_and_scale": True}])
@pytest.mark.parametrize("text", ["0, 10000", "{0,10000}"])
def test_flags_beyond_the_valid_range_of_a_geotiff(check, tmp_path, options, text):
    opened(tmp_path / "d.tif", FLAGGED, nodata=-1, scales=[1e-4]).close()
    with rasterio.open(tmp_path / "d.tif", "r+") as file:
        file.update_tags(1, valid_range=text)
    layer = rioxarray.open_rasterio(tmp_path / "d.tif", **options).rename("dist")
    check(layer)
    check(layer.chunk(x=2))


@pytest.mark.parametrize(
    "attrs",
    [
        {"valid_range": np.int16([0, FLAGGED[FLAGGED < 30_000].max()])},
        {"valid_max": 10_000},
        {"valid_min": np.int16(0), "valid_max": np.int16(10_000)},
        {"valid_range": np.float32([0, 1])},
        {"valid_range": np.int16([0, 10_000]), "_Unsigned": "true"},
    ],
)
def test_flags_beyond_the_valid_range_before_and_after_decoding(check, read, attrs):
    layer = read().copy(data=FLAGGED[None])
    layer.attrs, layer.encoding = {"scale_factor": 1e-4, **attrs}, {}
    check(layer)
    check(xarray.decode_cf(layer.to_dataset()))


def test_a_valid_range_that_outlived_a_change_of_units(check, read):
    layer = read(mask_and_scale=True) * 1.0
    check(layer.fillna(9).assign_attrs(valid_range=[0, 1]))
    with pytest.warns(UserWarning, match="outside its valid range, 7500 to 65535"):
        check(layer.assign_attrs(valid_range=[7500, 65535]))


def test_a_mask_band_is_named_and_its_advice_works(tmp_path, with_dist, check):
    opened(path := tmp_path / "d.tif", DIST.astype("float32"))
    with rasterio.Env(GDAL_TIFF_INTERNAL_MASK=True), rasterio.open(path, "r+") as file:
        file.write_mask(PACKED > 0)
    with rioxarray.open_rasterio(path) as layer, pytest.warns(UserWarning, match="masked=True"):
        opd.predict_grid(with_dist, layer.rename("dist"))
    with rioxarray.open_rasterio(path, masked=True) as layer:
        check(layer.rename("dist"))
