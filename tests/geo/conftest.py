import pytest

from opd_kriging.geo.georeference import with_crs


@pytest.fixture
def layers(meuse):
    """The Meuse grid as 104 by 78 cells, masked outside the floodplain, with north at the top."""
    table = meuse.grid.astype(float).set_index(["y", "x"])
    return with_crs(table.to_xarray().sortby("y", ascending=False), 28992)
