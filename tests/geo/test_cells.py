import geopandas
import numpy as np
import pytest
import shapely
import xarray
from rasterio.features import geometry_mask
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

import opd_kriging as opd
from opd_kriging.geo.grids.cells import select_cells, table_at
from opd_kriging.geo.grids.grid import resolve_grid

from .rasters import DIST, NORTH_UP, ROTATED, centres, opened, points

RING = shapely.Point(179_811, 331_007).buffer(500) - shapely.Point(179_811, 331_007).buffer(190)
PARCELS = geopandas.GeoSeries(
    [RING, shapely.box(179_905, 330_905, 180_605, 332_105)], ["ring", "strip"], crs=28992
)


@pytest.mark.parametrize(
    "where",
    [
        PARCELS,
        PARCELS.to_frame("shape"),
        PARCELS.to_crs(4326),
        PARCELS.union_all(),
        list(PARCELS),
    ],
)
def test_polygons_select_the_cells_that_gdal_does(with_dist, layers, where):
    inside = geometry_mask(PARCELS, layers.dist.shape, layers.rio.transform(), invert=True)
    expected = opd.predict_grid(with_dist, layers).prediction.where(inside)
    assert 100 < expected.count() < 3103
    for grid in (layers, layers.chunk(x=30, y=60)):
        result = opd.predict_grid(with_dist, grid, where=where)
        xarray.testing.assert_allclose(result.prediction, expected)


def test_polygons_on_both_sides_of_180_degrees():
    model = opd.LogGaussianOPDRegressor(covariance=opd.Exponential(0.5, 100, 0.05))
    model.fit(points([179, -179, 178], [0, 1, 1], 4326), [1, 2, 3])
    halves = shapely.box(179, 0, 180, 1) | shapely.box(-180, 0, -179, 1)
    result = opd.predict_grid(model, bounds=(178, 0, -178, 1), spacing=1, where=halves)
    assert result.prediction.notnull().values.tolist() == [[False, True, True, False]]


def test_unusable_polygons_are_named(fitted, with_dist, layers):
    bow_tie = shapely.Polygon([(0, 0), (1, 1), (1, 0), (0, 1)])
    for shape, message in [
        (None, "missing or empty in 1 row: row b"),
        (shapely.Point(0, 0), "not a polygon in 1 row: row b .'Point'"),
        (bow_tie, "invalid in 1 row: row b .'Self-intersection"),
    ]:
        where = geopandas.GeoSeries([RING, shape], ["a", "b"], crs=28992)
        with pytest.raises(ValueError, match=message):
            opd.predict_grid(with_dist, layers, where=where)
    with pytest.warns(UserWarning, match="polygons have no CRS"):
        opd.predict_grid(with_dist, layers, where=geopandas.GeoSeries([RING]))
    with pytest.warns(UserWarning, match="hold the centre of no cell"):
        opd.predict_grid(with_dist, layers, where=shapely.box(5, 50, 6, 51))
    with pytest.raises(ValueError, match="polygons are in degrees"):
        opd.predict_grid(fitted, layers.drop_vars("spatial_ref"), where=PARCELS.to_crs(4326))


def test_the_table_of_cells_is_indexed_by_position(with_dist, layers):
    cells = select_cells(resolve_grid(with_dist, layers), PARCELS)
    table, result = cells.table(), opd.predict_grid(with_dist, layers, where=PARCELS).prediction
    assert (len(table), cells.shape) == (result.count(), result.shape)
    np.testing.assert_allclose(with_dist.predict(table), result.values.ravel()[table.index])


@pytest.mark.parametrize("form", ["north up", "rotated", "uneven", "curvilinear", "lazy"])
def test_points_take_the_covariates_under_them(with_dist, form, tmp_path):
    transform = ROTATED if form == "rotated" else NORTH_UP
    layer = opened(tmp_path / "dist.tif", DIST, transform, DIST[0, 1]).rename("dist")
    x, y = np.array(centres(transform))
    if form == "uneven":
        layer = layer.assign_coords(x=layer.x + np.array([0, 9, 0, -9, 0]))
    if form == "curvilinear":
        bent = {"easting": x + 12 * np.sin(y), "northing": y}
        coords = {name: (("y", "x"), values.reshape(4, 5)) for name, values in bent.items()}
        layer = layer.drop_vars(["x", "y"]).assign_coords(coords).rename(x="i", y="j")
    asked = points(np.r_[x + 25, 179e3], np.r_[y - 20, 331e3])
    grid = resolve_grid(with_dist, layer.chunk(x=2) if form == "lazy" else layer)
    table = table_at(grid, asked.to_crs(4326).get_coordinates().to_numpy(), 4326)
    kept = [0, *range(2, 20)]
    assert table.index.tolist() == kept
    np.testing.assert_array_equal(table["dist"], DIST.flat[kept])
    np.testing.assert_allclose(table[with_dist.coords_], asked.get_coordinates().iloc[kept], 1e-7)


def test_a_pipeline_that_was_fitted_on_a_geometry(meuse, samples, layers):
    root = FunctionTransformer(lambda X: X.set_geometry("geometry").assign(dist=X["dist"] ** 0.5))
    pipeline = make_pipeline(root, opd.LogGaussianOPDRegressor()).fit(samples, meuse.target)
    result = opd.predict_grid(pipeline, layers).prediction.values.ravel()
    cells = points(*np.meshgrid(layers.x, layers.y), dist=layers.dist).dropna()
    np.testing.assert_allclose(result[cells.index], pipeline.predict(cells))


def test_layers_of_labels(meuse):
    named = meuse.data.assign(soil="type " + meuse.data["soil"].astype(str))
    model = opd.LogGaussianOPDRegressor(covariates=["soil"]).fit(named, meuse.target)
    cells = meuse.grid.assign(soil="type " + meuse.grid["soil"].astype(str))
    for dtype in (object, "category"):
        table = cells.astype({"soil": dtype}).rename_axis("cell")
        result = opd.predict_grid(model, table.to_xarray())
        np.testing.assert_allclose(result.prediction, model.predict(cells))
    soil = cells.set_index(["y", "x"])["soil"].astype(object).to_xarray()
    for layer in (soil, soil.fillna("none").assign_attrs(nodata="none")):
        assert opd.predict_grid(model, layer).prediction.count() == 3103
