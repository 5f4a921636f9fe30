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
