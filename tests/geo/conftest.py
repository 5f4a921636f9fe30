import geopandas
import pytest
import rioxarray  # noqa: F401

from opd_kriging import LogGaussianOPDRegressor

from ..surveys import PUBLISHED


@pytest.fixture
def layers(meuse):
    """The Meuse grid as 104 by 78 cells, masked outside the floodplain, with north at the top."""
    table = meuse.grid.astype(float).set_index(["y", "x"])
    return table.to_xarray().sortby("y", ascending=False).rio.write_crs(28992)


@pytest.fixture
def samples(meuse):
    points = geopandas.points_from_xy(meuse.data.x, meuse.data.y, crs=28992)
    return geopandas.GeoDataFrame(meuse.data[["dist"]], geometry=points)


@pytest.fixture
def plain(meuse, samples):
    """A model that knows its CRS and has no covariates."""
    model = LogGaussianOPDRegressor(covariance=PUBLISHED["covariance"], covariates=[])
    return model.fit(samples, meuse.target)


@pytest.fixture
def with_dist(meuse, samples):
    return LogGaussianOPDRegressor(covariance=PUBLISHED["covariance"]).fit(samples, meuse.target)
