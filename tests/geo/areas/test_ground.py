"""The points that stand for areas and volumes, and the samples that lie among them."""

import geopandas
import numpy as np
import pandas as pd
import pytest
import shapely
from shapely import box
from sklearn.compose import make_column_transformer
from sklearn.decomposition import PCA
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler

import opd_kriging as opd
from opd_kriging import predict_areas
from opd_kriging.geo.areas.ground import ground_of

from .test_table import QUICK, SITES, UNIT_OF, UNITS, background, fitted

DEPTHS = np.array([0.0, 0.5, 1.0, 2.0])
CORES = SITES.merge(pd.DataFrame({"depth": DEPTHS}), "cross")
VALUES = np.repeat(background(), 4) ** 0.3 * np.exp(3 - CORES.depth.to_numpy())
LAYERED = {
    "coords": ["x", "y", "depth"],
    "covariance": opd.Exponential(1, 60, 0.05, vertical_ratio=0.05),
}
SAMPLED = ["sample_count", "sample_mean", "sample_max"]


def yard(**columns):
    table = pd.DataFrame(columns)
    return geopandas.GeoDataFrame(table, geometry=[UNITS.geometry["yard"]] * len(table))


@pytest.fixture(scope="module")
def layered():
    return fitted(CORES, VALUES, **LAYERED)


def test_an_area_is_cut_alike_whatever_else_is_asked(layered):
    areas = UNITS.assign(depth=[pd.Interval(0, 1), 0.5, pd.Interval(0, 2), 1.0])
    together = ground_of(layered, areas)
    for row in range(4):
        alone = ground_of(layered, areas[row : row + 1])
        np.testing.assert_allclose(alone.X, together.X[together.owners == row])


def test_a_volume_has_the_mean_of_its_points_and_only_its_own_samples(layered):
    depths = [pd.Interval(0.0, 1.0, side) for side in ("both", "right", "left", "neither")]
    areas = yard(depth=[*depths, pd.Interval(1.1, 1.9), 0.5])
    found = predict_areas(layered, areas, describe_samples=True, **QUICK)
    points = pd.DataFrame(np.random.default_rng(0).random((20_000, 3)), columns=list(CORES))
    expected = layered.predict(points * [50, 50, 1]).mean()
    np.testing.assert_allclose(found.prediction[:4], expected, rtol=0.01)
    assert found.sample_count.tolist() == [27, 18, 18, 9, 0, 9]
    own = (np.repeat(UNIT_OF, 4) == 0).to_numpy() & CORES.depth.isin([0.5, 1.0])
    assert found.sample_mean[1] == pytest.approx(VALUES[own].mean())
    assert found.depth.equals(areas.depth)
    with pytest.raises(ValueError, match=r"empty interval in 1 row.*ends as floats"):
        predict_areas(layered, yard(depth=[pd.Interval(1, 1)]))


@pytest.mark.parametrize(
    "start",
    [pd.Timedelta(0), pd.Timestamp("2024-03-01"), pd.Timestamp("2024-03-01", tz="Asia/Tokyo")],
)
def test_a_period_is_a_volume_in_days(layered, start):
    times = start + pd.to_timedelta(CORES.depth, "D")
    model = fitted(CORES.assign(depth=times), VALUES, **LAYERED)
    periods = pd.interval_range(start, periods=2, freq="D", closed="left")
    found = predict_areas(model, yard(depth=periods), describe_samples=True, **QUICK)
    same = yard(depth=pd.cut([0, 1], [0, 1, 2], right=False))
    expected = predict_areas(layered, same, describe_samples=True, **QUICK)
    np.testing.assert_allclose(found[["prediction", *SAMPLED]], expected[["prediction", *SAMPLED]])
    ground = ground_of(model, yard(depth=periods))
    assert ground.sizes.sum() == pytest.approx(5000)
    assert np.ptp(ground.levels) == pytest.approx(2)


@pytest.mark.parametrize("crs", [28992, 4326])
def test_sizes_and_outlines_add_up_to_the_polygons(with_dist, layers, crs):
    ring = shapely.Point(179_570, 330_690).buffer(170) - box(179_500, 330_600, 179_610, 330_700)
    areas = geopandas.GeoSeries([ring], crs=28992).to_crs(crs)
    ground = ground_of(with_dist, areas, layers)
    assert ground.sizes.sum() == pytest.approx(ring.area, rel=5e-4)
    pieces = geopandas.GeoSeries(ground.shapes(np.arange(len(ground.X))), crs=crs).to_crs(28992)
    np.testing.assert_allclose(pieces.area, ground.sizes, rtol=5e-4, atol=0.1)
    np.testing.assert_allclose(pieces.centroid.get_coordinates(), ground.sites, atol=0.05)


@pytest.mark.parametrize("deep", [[0.1, 10], [0.1, 4, 10], []])
@pytest.mark.filterwarnings("ignore:Most of the ground")
def test_grabs_count_only_at_their_own_depth(deep):
    X = pd.concat([SITES.assign(depth=0.1), pd.DataFrame({"x": 9.0, "y": 9.0, "depth": deep})])
    model = fitted(X, background(count=len(X)), **LAYERED)
    found = predict_areas(model, yard(depth=[0.1, 0.8, 4]), describe_samples=True, **QUICK)
    assert found.sample_count.tolist() == [9 + bool(deep), 0, 4 in deep]
    assert found.attrs["warned"]["outside"] == ([] if deep else [1, 2])


STEPS = {
    "kilometres": FunctionTransformer(lambda table: table / 1000),
    "standardised array": StandardScaler(),
    "curved and flipped": FunctionTransformer(lambda table: -np.log(table + 300)),
    "passthrough": "passthrough",
    "nested": make_pipeline("passthrough", StandardScaler().set_output(transform="pandas")),
    "reordered array": make_column_transformer(("passthrough", ["y", "x", "depth"])),
}


@pytest.mark.parametrize("name", STEPS)
def test_samples_are_found_through_a_pipelines_steps(layered, name):
    values = np.where(CORES.index == 29, 80_000, VALUES)
    coords = [0, 1, 2] if "array" in name else LAYERED["coords"]
    last = opd.LogGaussianOPDRegressor(coords=coords, covariance=opd.Exponential(1e-3, 1e-9, 1))
    model = Pipeline([("step", STEPS[name]), ("model", last)])
    areas = UNITS.assign(depth=[pd.Interval(0.0, 1.0), 0.5, pd.Interval(0.5, 2.0, "left"), 1.0])
    with pytest.warns(opd.OPDWarning) as caught:
        found = predict_areas(
            FrozenEstimator(model.fit(CORES, values)), areas, describe_samples=True, **QUICK
        )
    assert caught[-1].message.kind == "contradicted"
    assert found.attrs["warned"]["contradicted"] == [0]
    assert found.sample_count.tolist() == [18, 9, 18, 9]
    assert found.sample_max["yard"] == 80_000
    assert found.sample_mean["pond"] == pytest.approx(VALUES[2::4][UNIT_OF == 3].mean())


def test_a_change_of_unit_changes_neither_the_points_nor_the_map():
    def piped(step, unit):
        last = opd.LogGaussianOPDRegressor(covariance=opd.Exponential(0.2, 9 / unit, 0.1))
        return make_pipeline(step, last).fit(SITES, background())

    models = piped("passthrough", 1), piped(STEPS["kilometres"], 1000)
    np.testing.assert_allclose(*(ground_of(model, UNITS).X for model in models))
    maps = [opd.predict_grid(model, bounds=(0, 0, 90, 90), spacing=30) for model in models]
    np.testing.assert_allclose(maps[0].prediction, maps[1].prediction)


@pytest.mark.filterwarnings("ignore::opd_kriging.OPDWarning")
def test_steps_that_mix_a_covariate_into_the_coordinates_are_named():
    X = SITES.assign(dust=SITES.x + background())
    last = opd.LogGaussianOPDRegressor(covariance=opd.Exponential(0.2, 9, 0.1))
    model = make_pipeline(PCA(2), last).fit(X, background())
    with pytest.raises(ValueError, match="steps mix the coordinates"):
        predict_areas(model, UNITS, X, describe_samples=True, **QUICK)
    assert predict_areas(model, UNITS, X, **QUICK).prediction.notna().all()
