"""Write GeoTIFFs and read them back with rasterio alone, as a check on what rioxarray does."""

import warnings

import geopandas
import numpy as np
import rasterio
import rioxarray
from affine import Affine

NORTH_UP = Affine(100, 0, 179_500, 0, -100, 331_500)
ROTATED = Affine(80, 60, 179_500, 60, -80, 331_500)
DIST = np.arange(1, 21).reshape(4, 5) / 32 + 0.0003


def opened(path, bands, transform=NORTH_UP, nodata=None, scales=None, names=None, **options):
    """Write the bands, and open the file again with the options of open_rasterio."""
    bands = np.reshape(bands, (-1, *np.shape(bands)[-2:]))
    shape = dict(zip(("count", "height", "width"), bands.shape, strict=True))
    place = {"crs": "EPSG:28992", "transform": transform, "nodata": nodata}
    with rasterio.open(path, "w", driver="GTiff", dtype=bands.dtype, **shape, **place) as file:
        file.write(bands)
        file.scales = scales or file.scales
        file.descriptions = names or file.descriptions
    with warnings.catch_warnings(action="ignore"), rioxarray.open_rasterio(path, **options) as file:
        return file.load()


def points(x, y, crs=28992, **columns):
    geometry = geopandas.points_from_xy(np.ravel(x), np.ravel(y), crs=crs)
    return geopandas.GeoDataFrame({k: np.ravel(v) for k, v in columns.items()}, geometry=geometry)


def centres(transform=NORTH_UP, shape=DIST.shape):
    return rasterio.transform.xy(transform, *np.indices(shape).reshape(2, -1))


def assert_placed(result, model, path, **columns):
    """Check that each pixel, wherever the written file says it is, holds the prediction there."""
    for written in (result, result["prediction"]):
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Transform that is non-rectilinear")
            written.rio.to_raster(path)
        with rasterio.open(path) as file:
            pixels = points(*centres(file.transform, file.shape), file.crs, **columns)
            np.testing.assert_allclose(file.read(1).ravel(), model.predict(pixels), rtol=1e-6)
