"""At λ = 0 an area's prediction is the average of its points', which makes an exact reference."""

import geopandas
import numpy as np
import pandas as pd
import pytest
import shapely
import xarray
from scipy.spatial.distance import cdist
from shapely import box
from sklearn.compose import make_column_transformer
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler

import opd_kriging as opd
from opd_kriging import predict_areas
from opd_kriging.kriging.simulation import fields

from ...sampling import models
from ...surveys import PUBLISHED

QUICK = {"n_samples": 20, "random_state": 0}
FIELD = box(179_320, 330_400, 179_600, 330_720)
SHAPES = {
    "field": FIELD,
    "overlap": shapely.Point(179_570, 330_690).buffer(170),
    "hole": FIELD - FIELD.buffer(-50),
    "parts": box(179_330, 330_410, 179_400, 330_450) | box(180_500, 332_300, 180_590, 332_390),
    "sliver": shapely.Polygon([(179_300, 330_400), (179_900, 331_100), (179_900, 331_100.2)]),
    "tiny": box(179_401, 330_501, 179_401.1, 330_501.1),
}


def frame(*shapes, crs=None, **columns):
    return geopandas.GeoDataFrame(columns, range(len(shapes)), geometry=list(shapes), crs=crs)


@pytest.fixture(autouse=True)
def quick(monkeypatch):
    """Leave the dense path early. It is slowest just below its limit."""
    monkeypatch.setattr(fields, "LARGEST_DENSE", 1000)


@pytest.fixture
def parcels():
    return frame(*SHAPES.values(), crs=28992, owner=list("abcdef")).set_axis(list(SHAPES))


def scattered(shape):
    """Return some thousands of random points in a shape."""
    corner, first, _, second, _ = shapely.get_coordinates(shape.minimum_rotated_rectangle)
    count = int(4000 * shape.minimum_rotated_rectangle.area / shape.area)
    points = corner + np.random.default_rng(0).random((count, 2)) @ [
        first - corner,
        second - corner,
    ]
    return pd.DataFrame(points[shapely.contains_xy(shape, points)], columns=["x", "y"])


def test_every_kind_of_polygon_gets_the_mean_of_its_points(published, layers, parcels):
    before = parcels.copy()
    found = predict_areas(published, parcels, layers, thresholds=[300], **QUICK)
    added = ["prediction", "lower", "upper", "exceedance_300", "share_above_300"]
    assert list(found) == [*parcels, *added, "share_above_300_lower", "share_above_300_upper"]
    assert parcels.equals(before)
    assert found[list(parcels)].equals(parcels)
    assert found.crs == parcels.crs
    for name, shape in SHAPES.items():
        points = scattered(shape)
        cells = layers.sel(points.to_xarray().data_vars, method="nearest").to_dataframe()
        law = published.predict_distribution(cells.assign(**points))
        assert found.prediction[name] == pytest.approx(law.opd(0).mean(), rel=0.02)
        assert found.share_above_300[name] == pytest.approx(law.exceedance(300).mean(), abs=0.02)


def test_every_form_of_the_covariates_and_every_crs_agree(meuse, with_dist, layers, parcels):
    expected = predict_areas(with_dist, parcels, layers, **QUICK).prediction
    points = geopandas.points_from_xy(meuse.grid.x, meuse.grid.y, crs=28992)
    table = geopandas.GeoDataFrame(meuse.grid[["dist"]], geometry=points)
    warped = layers[["dist"]].rio.write_crs(28992).rio.reproject(4326, resolution=1e-4)
    x, y = np.meshgrid(layers.x, layers.y)
    angles = geopandas.points_from_xy(x.ravel(), y.ravel(), crs=28992).to_crs(4326)
    curved = xarray.Dataset({"dist": (("j", "i"), layers["dist"].values)}).assign_coords(
        lon=(("j", "i"), angles.x.reshape(x.shape)), lat=(("j", "i"), angles.y.reshape(x.shape))
    )
    for areas, grid, tolerance in [
        (parcels, curved, 1e-2),
        (parcels, meuse.grid, 1e-6),
        (parcels, meuse.grid.set_index(["y", "x"]), 1e-6),
        (parcels, table, 1e-6),
        (parcels, layers["dist"], 1e-9),
        (parcels, layers.chunk(30).transpose("x", "y"), 1e-9),
        (parcels.to_crs(4326), layers, 1e-3),
        (parcels.to_crs(3857), table.to_crs(4326), 1e-2),
        (parcels, warped, 1e-2),
        (parcels, layers.drop_isel(x=[1, 2]), 1e-2),
    ]:
        found = predict_areas(with_dist, areas, grid, **QUICK)
        assert found.crs == areas.crs
        np.testing.assert_allclose(found.prediction, expected, rtol=tolerance)


def test_polygons_give_the_covariates_that_the_grid_lacks(meuse, published, layers):
    areas = frame(FIELD, FIELD, crs=28992, soil=[1, 2], dist=9.0)
    for grid in (layers.drop_vars("soil"), meuse.grid.drop(columns="soil")):
        first, second = predict_areas(published, areas, grid, **QUICK).prediction
        assert second / first == pytest.approx(np.exp(PUBLISHED["fixed_coef"][2]))
    own = {"soil": 2, "dist": 0.2, "ffreq": 1, "x_std": 0.1}
    found = predict_areas(published, frame(FIELD, **own), **QUICK).prediction[0]
    assert found == pytest.approx(
        published.predict(scattered(FIELD).assign(**own)).mean(), rel=0.01
    )


def test_the_whole_site_gives_the_totals(meuse, published, layers):
    x, y = meuse.grid.x, meuse.grid.y
    site = shapely.union_all(box(x - 20, y - 20, x + 20, y + 20))
    found = predict_areas(published, frame(site, crs=28992), layers, thresholds=500, random_state=0)
    fields = published.sample_y(meuse.grid, 1000, 1)
    for draws, names in [
        (fields.mean(axis=0), ["prediction", "lower", "upper"]),
        ((fields > 500).mean(axis=0), found.columns[-3:]),
    ]:
        expected = [draws.mean(), *np.quantile(draws, [0.025, 0.975])]
        np.testing.assert_allclose(found[names].iloc[0], expected, rtol=0.02)


@pytest.mark.filterwarnings("ignore:The leave-one-out")
def test_degrees_are_weighted_by_their_ground_even_across_the_antimeridian():
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"lon": rng.uniform(160, 200, 40), "lat": rng.uniform(0, 80, 40)})
    model = opd.LogGaussianOPDRegressor(
        covariance=opd.Exponential(0, 1e4, 0.1), covariates=["lat"], fixed_coef=[0, 0.03]
    ).fit(X, np.exp(0.03 * X.lat))
    split = box(170, 0, 180, 80) | box(-180, 0, -170, 80)
    found = predict_areas(model, frame(box(170, 0, 190, 80), split, crs=4326), **QUICK)
    latitudes = np.arange(0.05, 80, 0.1)
    expected = np.average(np.exp(0.03 * latitudes), weights=np.cos(np.radians(latitudes)))
    np.testing.assert_allclose(found.prediction, expected, rtol=2e-3)
    mercator = frame(box(160, 0, 175, 80), crs=4326).to_crs(3857)
    assert predict_areas(model, mercator, **QUICK).prediction[0] == pytest.approx(
        expected, rel=5e-3
    )


@pytest.mark.parametrize("name", models.OPTIONS)
@pytest.mark.filterwarnings("ignore:The prediction is over")
def test_every_option_agrees_with_predict_blocks(name):
    model, own = models.fitted(name), {"slope": 0.4, "depth": 0.3}
    areas = frame(box(0.4, 0.5, 0.6, 0.7), **own)
    areas = areas.set_crs(4326) if "lon/lat" in name else areas
    found = predict_areas(model, areas, spacing=0.0125, thresholds=25, random_state=0)
    x, y = (np.indices((16, 16)).reshape(2, -1) + 0.5) / 80
    points = pd.DataFrame({"x": x + 0.4, "y": y + 0.5} | own)
    expected = model.predict_blocks(
        points, 0 * x, None, "simulation", return_interval=True, thresholds=25, random_state=1
    )
    expected, found = pd.concat(expected, axis=1).iloc[0], found.iloc[0, 3:].astype(float)
    assert found.prediction == pytest.approx(expected.prediction, rel=0.015)
    np.testing.assert_allclose(found[1:3], expected[1:3], rtol=0.08)
    np.testing.assert_allclose(found[3:], expected[3:], atol=0.06)


def test_a_pipeline_and_a_date(meuse, layers, parcels):
    X = meuse.data[["x", "y", "dist"]]
    scaling = make_column_transformer(
        (StandardScaler(), ["dist"]), remainder="passthrough", verbose_feature_names_out=False
    ).set_output(transform="pandas")
    model = opd.LogGaussianOPDRegressor(covariance=PUBLISHED["covariance"])
    expected = predict_areas(model.fit(X, meuse.target), parcels, layers, **QUICK).prediction
    piped = make_pipeline(scaling, model).fit(X, meuse.target)
    for grid in (layers, meuse.grid):
        found = predict_areas(piped, parcels, grid, **QUICK).prediction
        np.testing.assert_allclose(found, expected, rtol=1e-6)

    days = pd.date_range("2020-01-01", periods=155, tz="Europe/Amsterdam")
    model = opd.LogGaussianOPDRegressor(
        coords=["x", "y", "day"], covariance=opd.Exponential(0.2, 300, 0.04, vertical_ratio=0.2)
    ).fit(X.assign(day=days), meuse.target)
    areas = frame(FIELD, FIELD, crs=28992, day=days[[10, 70]])
    found = predict_areas(model, areas, layers, **QUICK).prediction
    dated = layers.assign_coords(day=days[70].tz_convert(None).to_datetime64())
    alone = predict_areas(model, frame(FIELD, crs=28992), dated, **QUICK).prediction[0]
    assert found[1] == pytest.approx(alone, rel=2e-3)
    assert found[0] != pytest.approx(alone, rel=2e-2)


@pytest.mark.parametrize("piped", [False, True])
def test_a_height_comes_from_the_polygons_the_grid_or_the_points(meuse, layers, piped):
    def located(table, heights):
        points = geopandas.points_from_xy(table.x, table.y, heights, crs=28992)
        return geopandas.GeoDataFrame(table[["dist"]], geometry=points)

    model = opd.LogGaussianOPDRegressor(covariance=opd.Exponential(0.2, 300, vertical_ratio=0.01))
    model = make_pipeline(FunctionTransformer(), model) if piped else model
    model.fit(located(meuse.data, np.arange(155) % 5), meuse.target)
    areas = frame(FIELD, crs=28992)
    expected = predict_areas(model, areas.assign(z=1), layers, **QUICK).prediction[0]
    for grid in (layers.assign_coords(z=1), located(meuse.grid, np.ones(3103))):
        assert predict_areas(model, areas, grid, **QUICK).prediction[0] == pytest.approx(expected)
    higher = predict_areas(model, areas.assign(z=4), layers, **QUICK).prediction[0]
    assert higher != pytest.approx(expected, rel=0.01)
    with pytest.raises(ValueError, match="needs 'z' at each point"):
        predict_areas(model, areas, layers)


@pytest.mark.filterwarnings("ignore:The leave-one-out")
def test_a_polygon_around_the_pole():
    X = pd.DataFrame({"lon": np.arange(20) * 18.0, "lat": np.linspace(70, 89, 20)}).eval("t = lat")
    model = opd.LogGaussianOPDRegressor(
        covariance=opd.Exponential(0, 1e4, 0.1), fixed_coef=[-8, 0.1]
    ).fit(X, np.exp(0.1 * X.t - 8))
    grid = xarray.Dataset(coords={"lat": np.arange(60.5, 90), "lon": np.arange(5.0, 360, 10)})
    cap = frame(shapely.Point(0, 0).buffer(1_085_920, 64), crs=3413)  # North of 80°.
    found = predict_areas(model, cap, grid.assign(t=grid.lat + 0 * grid.lon), **QUICK)
    rings = np.arange(80.5, 90)
    expected = np.average(np.exp(0.1 * rings - 8), weights=np.cos(np.radians(rings)))
    assert found.prediction[0] == pytest.approx(expected, rel=5e-3)


def test_lambda_for_each_area_and_the_estimators_interval(plain):
    areas = frame(FIELD, FIELD, FIELD, crs=28992, caution=[-1, 0, 4]).set_axis([7, 7, 2])
    found = predict_areas(plain, areas, lam="caution", **QUICK)
    assert found.prediction.is_monotonic_increasing
    assert found.prediction.is_unique
    assert predict_areas(plain, areas, lam=[-1, 0, 4], **QUICK).equals(found)
    assert predict_areas(plain, areas, lam=areas.caution, **QUICK).equals(found)
    plain.set_params(interval="unconditional", confidence_level=0.5)
    narrow = predict_areas(plain, areas, lam="caution", **QUICK)
    assert (narrow.upper < found.upper).all()


def test_shapes_without_a_table_and_progress(plain, capsys):
    expected = predict_areas(plain, frame(FIELD, crs=28992), **QUICK).prediction[0]
    assert not capsys.readouterr().err
    plain.set_params(verbose=1)
    for areas in (FIELD, [FIELD], geopandas.GeoSeries([FIELD], crs=28992)):
        assert predict_areas(plain, areas, **QUICK).prediction[0] == expected
    assert "Blocks: 100%" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("shape", "message"),
    [
        (None, "missing or empty in 1 row: row odd"),
        (shapely.Polygon(), "missing or empty in 1 row: row odd"),
        (FIELD.centroid, "not a polygon in 1 row: row odd"),
        (shapely.Polygon([(0, 0), (1, 1), (1, 0), (0, 1)]), "invalid in 1 row: row odd .*Self-int"),
        (box(181_000, 330_000, 181_100, 330_100), "no covariates under .* row odd .*181050"),
        (box(0, 0, 1, 1), "no covariates under the polygon in 1 row: row odd"),
    ],
)
def test_an_unusable_polygon_is_named(meuse, with_dist, layers, shape, message):
    for grid in (layers, meuse.grid):
        with pytest.raises(ValueError, match=message):
            predict_areas(with_dist, frame(FIELD, shape, crs=28992).set_axis(["ok", "odd"]), grid)


def test_a_polygon_that_is_partly_off_the_grid_is_named(with_dist, layers):
    with pytest.warns(UserWarning, match=r"no covariates under it in 1 row: row 0 \('43%'\)"):
        found = predict_areas(
            with_dist, frame(FIELD, crs=28992), layers.where(layers.x < 179_480), **QUICK
        )
    rest = frame(box(179_320, 330_400, 179_480, 330_720), crs=28992)
    expected = predict_areas(with_dist, rest, layers, **QUICK)
    assert found.prediction[0] == pytest.approx(expected.prediction[0], rel=5e-3)


def test_bad_arguments(meuse, with_dist, published, layers, parcels):
    for arguments, options, message in [
        ((parcels,), {}, "needs 'dist' at each point"),
        ((parcels.assign(dist=[0, np.nan, 0, 0, 0, 0]),), {}, "'dist' of areas .* row overlap"),
        ((parcels, pd.concat([meuse.grid] * 2)), {}, "repeats a place"),
        ((parcels, meuse.grid[["dist"]]), {}, "has no coordinates"),
        ((parcels.set_crs(4326, allow_override=True), layers), {}, "beyond ±90 in 6 rows"),
        ((parcels[:0], layers), {}, "no rows"),
        ((parcels, layers), {"spacing": 1e-3}, "pieces. Give a larger spacing"),
        ((parcels, layers), {"spacing": 0}, "spacing must be positive"),
        ((parcels, layers), {"lam": [1, 2]}, r"one value per area \(6\)"),
        ((parcels, layers), {"n_samples": 1}, "at least 2"),
    ]:
        with pytest.raises(ValueError, match=message):
            predict_areas(with_dist, *arguments, **options)
    with pytest.raises(TypeError, match="use predict_blocks"):
        predict_areas(with_dist, meuse.grid)
    with pytest.raises(ValueError, match="in degrees .* the model has no CRS"):
        predict_areas(published, parcels.to_crs(4326), meuse.grid)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The leave-one-out")
@pytest.mark.filterwarnings("ignore:The area's own")  # Allowed in one survey in twenty.
def test_intervals_cover_and_chances_come_true_on_simulated_truths():
    rng, cells = np.random.default_rng(0), (np.indices((60, 60)).reshape(2, -1).T + 0.5) / 60
    root = np.linalg.cholesky(0.3 * np.exp(-cdist(cells, cells) / 0.2))
    corners = np.indices((6, 6)).reshape(2, -1) / 6
    areas, owners = frame(*box(*corners, *(corners + 1 / 6))), (cells * 6).astype(int) @ [6, 1]
    model = opd.LogGaussianOPDRegressor(
        1, covariance=opd.Exponential(0.3, 0.2, 0.02), error_variance=0.02, trend_uncertainty=True
    )
    results = []
    for _ in range(40):
        truth, rows = np.exp(3 + root @ rng.standard_normal(3600)), rng.permutation(3600)[:50]
        model.fit(cells[rows], truth[rows] * rng.lognormal(-0.01, np.sqrt(0.02), 50))
        found = predict_areas(
            model, areas, spacing=1, thresholds=20, n_samples=500, random_state=rng
        )
        true = pd.DataFrame({"truth": truth, "share": truth > 20}).groupby(owners).mean()
        results.append(found.join(true))
    found = pd.concat(results, ignore_index=True)
    assert 0.93 < found.truth.between(found.lower, found.upper).mean() < 0.97
    assert found.share.between(found.share_above_20_lower, found.share_above_20_upper).mean() > 0.93
    for _, alike in found.groupby(np.digitize(found.exceedance_20, [0.2, 0.5, 0.8])):
        chances = alike.exceedance_20
        error = np.sqrt((chances * (1 - chances)).sum())
        assert abs((alike.truth > 20).sum() - chances.sum()) < 3 * error
