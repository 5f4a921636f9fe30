import sys

import numpy as np
import pandas as pd
import pyproj
import pytest
import xarray

import opd_kriging as opd
from opd_kriging import LogGaussianOPDRegressor as Regressor

from ..inputs.test_crs import ROTATED as ROTATED_POLE
from ..surveys import PUBLISHED
from .rasters import DIST, assert_placed, centres, points

ED50 = pyproj.CRS(23031)
CF = {key: value for key, value in ED50.to_cf().items() if key != "crs_wkt"}


def axes_in(crs, names=("x", "y")):
    """A grid of 4 by 5 cells within the Meuse survey, which does not state its CRS."""
    west, south, east, north = points(*centres()).to_crs(crs).total_bounds
    coords = {names[1]: np.linspace(north, south, 4), names[0]: np.linspace(west, east, 5)}
    return xarray.Dataset({"dist": (names[::-1], DIST)}, coords)


def with_lon_lat(grid, crs):
    cells = points(*np.meshgrid(*(grid[dim] for dim in grid.dist.dims[::-1])), crs).to_crs(4326)
    angles = {"lon": cells.geometry.x.to_numpy(), "lat": cells.geometry.y.to_numpy()}
    return grid.assign_coords({k: (grid.dist.dims, v.reshape(4, 5)) for k, v in angles.items()})


def expected(model, grid, crs):
    x, y = np.meshgrid(*(grid[dim] for dim in grid.dist.dims[::-1]))
    return model.predict(points(x, y, crs, dist=DIST)).reshape(4, 5)


def linked(grid, attrs, link="crs"):
    return grid.assign(crs=((), 0, attrs), dist=grid.dist.assign_attrs(grid_mapping=link))


@pytest.mark.parametrize(
    "state",
    [
        lambda grid: grid.rio.write_crs(ED50),
        lambda grid: grid.rio.write_crs(ED50, grid_mapping_name="projection") * 1,
        lambda grid: grid.assign_attrs(crs="EPSG:23031"),
        lambda grid: grid.assign_attrs(crs=ED50.to_wkt("WKT1_ESRI")),
        lambda grid: grid.assign_attrs(pyproj_srs="EPSG:23031"),
        lambda grid: grid.dist.assign_attrs(crs="+init=epsg:23031"),
        lambda grid: grid.dist.assign_attrs(crs=23031),
        lambda grid: linked(grid, CF),
        lambda grid: linked(grid, CF, "crs: x y"),
        lambda grid: xarray.decode_cf(linked(grid, CF), decode_coords="all"),
        lambda grid: linked(grid, {"epsg_code": "EPSG:23031"}),
        lambda grid: linked(grid, CF).assign(other=grid.dist.assign_attrs(crs="EPSG:3857")),
    ],
)
@pytest.mark.filterwarnings("ignore:..init=<authority>:FutureWarning")
def test_every_way_to_state_a_crs(with_dist, state, tmp_path):
    grid = state(axes_in(ED50))
    before = grid.copy(deep=True)
    result = opd.predict_grid(with_dist, grid)
    np.testing.assert_allclose(result.prediction, expected(with_dist, axes_in(ED50), ED50), 1e-6)
    assert_placed(result, with_dist, tmp_path / "map.tif", dist=DIST)
    xarray.testing.assert_identical(grid, before)


def test_a_crs_is_read_without_rioxarray(with_dist, monkeypatch):
    monkeypatch.setitem(sys.modules, "rioxarray", None)
    result = opd.predict_grid(with_dist, linked(axes_in(ED50), CF))
    np.testing.assert_allclose(result.prediction, expected(with_dist, axes_in(ED50), ED50), 1e-6)


def test_doubtful_statements_of_a_crs(plain, with_dist):
    grid = axes_in(28992)
    own, other = grid.dist.assign_attrs(crs="EPSG:28992"), grid.dist.assign_attrs(crs="EPSG:23031")
    with pytest.raises(ValueError, match="'a' is in Amersfoort.*'b' is in ED50"):
        opd.predict_grid(plain, xarray.Dataset({"a": own, "b": other}))
    with pytest.raises(ValueError, match="more than one CRS"):
        opd.predict_grid(with_dist, own.to_dataset().assign_attrs(crs="EPSG:23031"))
    with pytest.warns(UserWarning, match="layer 'dist' put it in ED50"):
        opd.predict_grid(with_dist, xarray.Dataset({"a": own.rio.write_crs(28992), "dist": other}))
    with pytest.warns(UserWarning, match="in the variable 'crs', which it no longer has"):
        opd.predict_grid(with_dist, linked(grid, CF).dist)
    with pytest.warns(UserWarning, match="say that they are in km"):
        opd.predict_grid(plain, grid.assign_coords(x=grid.x.assign_attrs(units="km")), crs=28992)
    with pytest.raises(ValueError, match="cannot be read"):
        opd.predict_grid(plain, grid.assign_attrs(crs="Dutch grid"))
    assert opd.predict_grid(plain, grid.assign_attrs(crs="Dutch grid"), crs=28992).rio.crs == 28992


@pytest.mark.parametrize("names", [("lon", "lat"), ("longitude", "latitude"), ("i", "j")])
def test_longitude_and_latitude_are_degrees(with_dist, names, tmp_path):
    grid = axes_in(4326, names)
    if names == ("i", "j"):
        grid.i.attrs["units"], grid.j.attrs["units"] = "degrees_east", "degrees_north"
    result = opd.predict_grid(with_dist, grid)
    assert result.rio.crs.to_epsg() == 4326
    assert_placed(result, with_dist, tmp_path / "map.tif", dist=DIST)
    with pytest.warns(UserWarning, match="are degrees, but its CRS is Amersfoort"):
        mislabelled = opd.predict_grid(with_dist, grid.assign_attrs(crs="EPSG:28992"))
    xarray.testing.assert_identical(mislabelled, result)


@pytest.mark.parametrize(
    ("crs", "names"),
    [
        (4807, ("x", "y")),
        (3035, ("easting", "northing")),
        (ROTATED_POLE, ("rlon", "rlat")),
        (28992, ("longitude", "latitude")),
    ],
)
def test_other_units_poles_and_names(with_dist, crs, names, tmp_path):
    grid = with_lon_lat(axes_in(crs, names), crs) if "rlon" in names else axes_in(crs, names)
    result = opd.predict_grid(with_dist, grid, crs=crs)
    np.testing.assert_allclose(result.prediction, expected(with_dist, grid, crs), 1e-6)
    assert_placed(result, with_dist, tmp_path / "map.tif", dist=DIST)


@pytest.fixture
def in_degrees(meuse, samples):
    sites = samples.to_crs(4326).geometry
    table = pd.DataFrame({"lon": sites.x, "lat": sites.y})
    return Regressor(covariance=opd.Exponential(0.5, 0.5, 0.05)).fit(table, meuse.target)


def test_a_projected_grid_that_also_has_lon_and_lat(in_degrees):
    grid = with_lon_lat(axes_in(28992), 28992)
    right = expected(in_degrees, grid, 28992)
    stated = opd.predict_grid(in_degrees, grid.rio.write_crs(28992))
    unstated = opd.predict_grid(in_degrees, grid)
    for result in (stated, unstated):
        np.testing.assert_allclose(result.prediction, right, 1e-6)
    assert (stated.rio.crs.to_epsg(), unstated.rio.crs) == (28992, None)
    with pytest.raises(ValueError, match="model is in degrees, but the grid's"):
        opd.predict_grid(in_degrees, axes_in(28992))


@pytest.mark.parametrize(("crs", "label"), [(28992, 28992), (32631, None)])
def test_lon_and_lat_tell_whether_bare_axes_are_in_the_models_crs(with_dist, crs, label):
    grid = with_lon_lat(axes_in(crs), crs)
    result = opd.predict_grid(with_dist, grid)
    np.testing.assert_allclose(result.prediction, expected(with_dist, grid, crs), 1e-4)
    assert result.rio.crs == label


@pytest.mark.parametrize("stated", [None, 4326, ROTATED_POLE])
def test_a_curvilinear_grid(with_dist, stated):
    whole = with_lon_lat(axes_in(ROTATED_POLE, ("rlon", "rlat")), ROTATED_POLE)
    grid = whole.drop_vars(["rlon", "rlat"]).chunk(rlon=2)
    result = opd.predict_grid(with_dist, grid, crs=stated)
    np.testing.assert_allclose(result.prediction, expected(with_dist, whole, ROTATED_POLE), 1e-6)
    np.testing.assert_array_equal(result.lon, whole.lon)
    with pytest.raises(ValueError, match="rotated pole, but it has no CRS"):
        opd.predict_grid(with_dist, whole.drop_vars(["lon", "lat"]))


def test_stacked_cells(with_dist):
    grid = axes_in(28992)
    result = opd.predict_grid(with_dist, grid.stack(cell=["y", "x"])).unstack()
    xarray.testing.assert_allclose(result, opd.predict_grid(with_dist, grid))


@pytest.mark.parametrize(("west", "east"), [(178, -178), (178, 182), (358, 2)])
def test_bounds_across_the_end_of_the_longitudes(west, east, tmp_path):
    rng = np.random.default_rng(0)
    lon, lat = (west + rng.uniform(0, 4, 40) + 180) % 360 - 180, rng.uniform(-18, -16, 40)
    model = Regressor(covariance=opd.Exponential(0.5, 100, 0.05))
    model.fit(points(lon, lat, 4326), rng.lognormal(size=40))
    result = opd.predict_grid(model, bounds=(west, -18, east, -16), spacing=0.5)
    np.testing.assert_allclose(result.x % 360, (west + np.arange(0.25, 4, 0.5)) % 360)
    assert_placed(result, model, tmp_path / "map.tif")
    with pytest.raises(ValueError, match="west, south, east, north"):
        opd.predict_grid(model, bounds=(179, -18, 178, -16), spacing=0.5)
    if east < 0:
        with pytest.warns(UserWarning, match="jumps by 360"):
            jumping = opd.predict_grid(model, result.assign_coords(x=(result.x + 180) % 360 - 180))
        np.testing.assert_allclose(jumping.prediction, result.prediction)


def test_axes_never_stand_in_for_leftover_columns(meuse, samples):
    moved = samples.assign(x=meuse.data.x, y=meuse.data.y).to_crs(32631)
    model = Regressor(covariates=["x", "dist"]).fit(moved, meuse.target)
    with pytest.raises(ValueError, match=r"cannot stand in.*covariates=\['dist'\]"):
        opd.predict_grid(model, axes_in(32631))


def test_a_coordinate_may_be_a_covariate(meuse, samples, tmp_path):
    table = samples.assign(x=meuse.data.x, y=meuse.data.y)
    model = Regressor(covariance=PUBLISHED["covariance"], covariates=["x"]).fit(table, meuse.target)
    result = opd.predict_grid(model, axes_in(4326), crs=4326)
    assert_placed(result, model, tmp_path / "map.tif")


def test_longitude_as_a_covariate_may_count_to_360():
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"lon": rng.uniform(-110, -90, 30), "lat": rng.uniform(30, 40, 30)})
    model = Regressor(covariance=opd.Exponential(0.1, 300, 0.05), covariates=["lon"])
    model.fit(table, np.exp(table.lon / 20 + rng.normal(0, 0.3, 30)))
    result = opd.predict_grid(model, xarray.Dataset(coords={"lat": [35], "lon": [255, 265]}))
    right = model.predict(pd.DataFrame({"lon": [-105, -95], "lat": 35}))
    np.testing.assert_allclose(result.prediction[0], right)


def test_bounds_are_east_then_north_whatever_the_order_of_the_columns(in_degrees, meuse):
    table = pd.DataFrame(in_degrees.sites_[:, ::-1], columns=["LAT_DEG", "LONG_DEG"])
    model = Regressor(covariance=in_degrees.covariance).fit(table, meuse.target)
    options = {"bounds": (5.73, 50.96, 5.76, 50.98), "spacing": 0.01}
    xarray.testing.assert_allclose(
        opd.predict_grid(model, **options), opd.predict_grid(in_degrees, **options)
    )


def test_cells_off_the_globe_stay_empty(plain):
    grid = xarray.Dataset(coords={"y": [95, 50.97], "x": [5.74]})
    with pytest.warns(UserWarning, match="no place in the model's CRS"):
        result = opd.predict_grid(plain, grid, crs=4326)
    right = plain.predict(points(5.74, 50.97, 4326))
    np.testing.assert_allclose(result.prediction.values.ravel(), [np.nan, *right])
