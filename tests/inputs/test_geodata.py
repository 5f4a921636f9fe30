import geopandas
import numpy as np
import pandas as pd
import pytest

import opd_kriging as opd
from opd_kriging import LogGaussianOPDRegressor as Regressor

from ..surveys import field


def points(frame, keep=False):
    geometry = geopandas.points_from_xy(frame.x, frame.y, crs=28992)
    return geopandas.GeoDataFrame(
        frame if keep else frame.drop(columns=["x", "y"]), geometry=geometry
    )


@pytest.mark.parametrize("keep", [False, True])
def test_points_in_any_crs_give_the_plain_result(meuse, fitted, keep):
    samples, cells = points(meuse.data, keep), points(meuse.grid, keep).to_crs(4326)
    before = samples.copy(), cells.copy()
    model = Regressor(duplicates=meuse.duplicates).fit(samples, meuse.target)
    expected = fitted.predict(meuse.grid)
    np.testing.assert_allclose(model.predict(meuse.grid), expected)
    np.testing.assert_allclose(model.predict(cells), expected, rtol=1e-4)
    np.testing.assert_allclose(fitted.predict(points(meuse.grid)), expected)
    pd.testing.assert_frame_equal(samples, before[0])
    pd.testing.assert_frame_equal(cells, before[1])


def test_a_geographic_crs_measures_kilometres(meuse, fitted):
    model = Regressor(duplicates=meuse.duplicates).fit(
        points(meuse.data).to_crs(4326), meuse.target
    )
    assert model.metric_ == "geographic"
    assert model.covariance_.range == pytest.approx(1.0, rel=0.1)
    np.testing.assert_allclose(model.predict(points(meuse.grid)), fitted.predict(meuse.grid), 0.06)


def test_points_with_heights():
    sites, values = field(50, dimensions=3)
    series = geopandas.GeoSeries(geopandas.points_from_xy(*sites.T))
    model = Regressor(covariance=opd.Exponential(0.3, 0.2, 0.05)).fit(series, values)
    np.testing.assert_array_equal(model.sites_, sites)


def test_what_cannot_be_placed(meuse, fitted):
    samples = points(meuse.data)
    with pytest.raises(ValueError, match=r"not a point in 155 rows: row 0 \('Polygon'\)"):
        Regressor().fit(samples.set_geometry(samples.buffer(5)), meuse.target)
    with pytest.raises(ValueError, match="points are in degrees"):
        fitted.predict(samples.to_crs(4326))
    with pytest.warns(UserWarning, match="no CRS"):
        Regressor().fit(samples, meuse.target).predict(samples.set_crs(None, allow_override=True))


@pytest.mark.parametrize("coords", [["x", "y"], ["y", "x"]])
def test_named_columns_that_repeat_the_points_keep_the_crs(meuse, fitted, coords):
    model = Regressor(coords=coords, duplicates=meuse.duplicates).fit(
        points(meuse.data, True), meuse.target
    )
    found = model.predict(points(meuse.grid).to_crs(32631))
    np.testing.assert_allclose(found, fitted.predict(meuse.grid), rtol=1e-4)


@pytest.mark.parametrize("missing", [None, geopandas.GeoSeries.from_wkt(["POINT EMPTY"])[0]])
def test_a_missing_point(meuse, missing):
    samples = points(meuse.data)
    samples.loc[3, "geometry"] = missing
    with pytest.raises(ValueError, match="missing or empty in 1 row: row 3"):
        Regressor().fit(samples, meuse.target)


@pytest.mark.parametrize("names", [("x", "y"), ("Easting (m)", "Northing (m)"), ("lon", "lat")])
def test_columns_left_from_another_crs_are_not_covariates(meuse, names):
    bare = points(meuse.data).to_crs(32631)
    old = bare.geometry.to_crs(4326 if "lon" in names else 28992)
    samples = bare.assign(**dict(zip(names, (old.x, old.y), strict=True)))
    with pytest.warns(UserWarning, match="in another CRS, so they are not used"):
        model = Regressor().fit(samples, meuse.target)
    expected = Regressor().fit(bare, meuse.target).predict(points(meuse.grid))
    np.testing.assert_array_equal(model.predict(points(meuse.grid)), expected)
    listed = Regressor(covariance=model.covariance_, covariates=names).fit(samples, meuse.target)
    assert listed.covariates_ == list(names)


def test_winds_named_east_and_north_stay_covariates(meuse):
    east, north = np.random.default_rng(0).normal(size=(2, 155))
    model = Regressor().fit(points(meuse.data).assign(east=east, north=north), meuse.target)
    assert model.covariates_[-2:] == ["east", "north"]


@pytest.mark.parametrize("crs", [4807, "EPSG:4326+5773"])
def test_grads_and_compound_systems_measure_the_same_distances(meuse, crs):
    model = Regressor(covariance=opd.Spherical(0.2, 1.0, 0.04))
    samples, cells = points(meuse.data), points(meuse.grid[:200])
    expected = model.fit(samples.to_crs(4326), meuse.target).predict(cells)
    np.testing.assert_allclose(
        model.fit(samples.to_crs(crs), meuse.target).predict(cells), expected, rtol=1e-3
    )
    folds = opd.SpatialBlockKFold(block_size=0.02)
    assert (
        folds.get_blocks(samples.to_crs(crs)).max() == folds.get_blocks(samples.to_crs(4326)).max()
    )
