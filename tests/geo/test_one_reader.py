"""One place, time or height gives one answer or one error, whichever function is asked."""

import datetime
import functools

import geopandas
import numpy as np
import pandas as pd
import pytest
import shapely
from hypothesis import example, given, settings
from hypothesis import strategies as st
from matplotlib.figure import Figure
from sklearn.tree import DecisionTreeRegressor

import opd_kriging as opd
from opd_kriging.plotting import MapDisplay

METRES, FEET, DEGREES = "EPSG:26918+5703", "EPSG:2263+6360", "EPSG:4269+5703"
CORNER, START = np.array([583_000, 4_507_000]), pd.Timestamp("2024-03-01")
ZONE = "Australia/Sydney"

# Ways to write "this many hours after the start", and the kinds of model that can read each.
TIMES = {
    "number": (lambda hours: hours, {"hours"}),
    "duration": (lambda hours: pd.Timedelta(hours=hours), {"durations"}),
    "Python's duration": (lambda hours: datetime.timedelta(hours=hours), {"durations"}),
    "time": (lambda hours: START + pd.Timedelta(hours=hours), {"naive"}),
    "ISO text": (lambda hours: f"2024-03-01 {hours:02}:00", {"naive"}),
    "named month": (lambda hours: f"1 March 2024 {hours:02}:00", {"naive"}),
    "day first": (lambda hours: f"01/03/2024 {hours:02}:00", set()),
    "no date": (lambda hours: f"{hours:02}:00", set()),
    "local": (lambda hours: pd.Timestamp(f"2024-03-01 {hours:02}:00", tz=ZONE), {"zoned"}),
    "UTC": (lambda hours: TIMES["local"][0](hours).tz_convert("UTC"), {"zoned"}),
    "offset": (lambda hours: f"2024-03-01T{hours:02}:00+11:00", {"zoned"}),
}
FITTED_ON = {"hours": "number", "durations": "duration", "naive": "time", "zoned": "local"}


@functools.cache
def model_of(kind):
    rng = np.random.default_rng(0)
    sites, hours = CORNER + rng.uniform(0, 1000, (40, 2)), rng.integers(0, 24, 40)
    y = np.exp(np.sin(hours / 4) + (sites - CORNER).sum(axis=1) / 1000)
    if kind == "height":
        X = geopandas.GeoSeries.from_xy(*sites.T, hours, crs=METRES)
        coords, ratio = "auto", 0.01
    else:
        times = [TIMES[FITTED_ON[kind]][0](int(hour)) for hour in hours]
        points = geopandas.points_from_xy(*sites.T, crs=METRES)
        X = geopandas.GeoDataFrame({"t": times}, geometry=points)
        coords, ratio = ["geometry", "t"], 0.01 if kind == "hours" else 0.01 / 24
    covariance = opd.Exponential(0.5, 800, 0.01, vertical_ratio=ratio)
    return opd.LogGaussianOPDRegressor(coords=coords, covariance=covariance).fit(X, y)


def entries(model, point, third, name):
    """Return every way to ask for the prediction at a point, which may be in any CRS."""
    size = 1e-7 if point.crs.is_geographic else 0.01
    square = point.map(lambda dot: dot.buffer(size / 2, cap_style="square")).set_crs(point.crs)
    row, area = (geopandas.GeoDataFrame({name: [third]}, geometry=it) for it in (point, square))
    cell = {"bounds": square.total_bounds, "spacing": 1.001 * size, "crs": point.crs, "at": third}

    def drawn(*grid, **options):
        draws = opd.simulate_grid(model, *grid, **options, n_samples=1, random_state=0)
        # The same seed gives the same deviation from the prediction.
        return draws.item() / model.sample_y(row, 1, 0).item() * model.predict(row)

    def mapped(X, **options):
        return MapDisplay.from_estimator(model, X, ax=Figure().subplots(), **options).values

    return {
        "predict": lambda: model.predict(row),
        "table of cells": lambda: opd.predict_grid(model, row).prediction,
        "drawn from a table": lambda: drawn(row),
        "area": lambda: opd.predict_areas(model, area, spacing=1, n_samples=2).prediction,
        "suggested": lambda: model.predict(opd.suggest_samples(model, row, 1)),
        "display": lambda: mapped(row),
        "at=": lambda: opd.predict_grid(model, **cell).prediction,
        "drawn at=": lambda: drawn(**cell),
        "suggested at=": lambda: model.predict(opd.suggest_samples(model, None, 1, **cell)),
        "display at=": lambda: mapped(None, **cell),
    }


@settings(max_examples=25, deadline=None, derandomize=True)
@given(
    st.sampled_from(list(FITTED_ON)),
    st.sampled_from(list(TIMES)),
    st.sampled_from([METRES, FEET, DEGREES]),
    st.tuples(st.integers(0, 1000), st.integers(0, 1000), st.integers(0, 23)),
)
@example("height", "number", FEET, (300, 400, 7))
@example("height", "number", DEGREES, (300, 400, 7))
@example("height", "duration", METRES, (300, 400, 7))
@example("hours", "duration", METRES, (300, 400, 7))
@example("durations", "Python's duration", FEET, (300, 400, 7))
@example("naive", "day first", METRES, (300, 400, 7))
@example("naive", "ISO text", DEGREES, (300, 400, 7))
@example("zoned", "time", METRES, (300, 400, 7))
@example("zoned", "offset", FEET, (300, 400, 7))
def test_every_function_gives_the_same_answer_or_the_same_error(kind, form, crs, place):
    model, (write, readers) = model_of(kind), TIMES[form]
    own = geopandas.GeoSeries.from_xy(*(CORNER + place[:2])[:, None], [place[2]], crs=METRES)
    point, third, name = own.to_crs(crs), write(place[2]), "t"
    if kind == "height":
        readable, name = form == "number", "z"
        third, right = point.z[0] if readable else third, own
    else:
        readable = kind in readers
        right = own.to_frame("geometry").assign(t=[TIMES[FITTED_ON[kind]][0](place[2])])
    if (kind, form) == ("durations", "number"):
        third, readable = third / 24, True  # Days, as in `sites_`.
    asked = entries(model, point.force_2d(), third, name)
    if readable:
        expected = model.predict(right)[0]
        for label, ask in asked.items():
            assert np.asarray(ask()).item() == pytest.approx(expected, 1e-4), label
        return
    faults = set()
    for label, ask in asked.items():
        if "at=" in label and kind == "zoned" and "naive" in readers:
            continue  # The one exception, which test_third_axis.py covers.
        with pytest.raises(
            ValueError, match=r"^(at|Column '[tz]' of [a-zX ]+?) (must|has|is)"
        ) as caught:
            ask()
        subjects = ("at ", " of X ", " of areas ", " of the table of cells ")
        text = str(caught.value)
        subject = min((it for it in subjects if it in text), key=text.index)
        faults.add(text.partition(subject)[2])
    assert len(faults) == 1, faults


@pytest.mark.parametrize("crs", [32631, 28992, 27700, 4326])
@pytest.mark.parametrize("back", [False, True])
def test_samples_that_reprojection_moved_by_a_hair_are_still_the_samples(meuse, crs, back):
    samples = geopandas.GeoSeries.from_xy(meuse.data.x, meuse.data.y, crs=28992).to_crs(crs)
    covariance = opd.Spherical(0.59, 0.9 if crs == 4326 else 900, 0.05)
    model = opd.LogGaussianOPDRegressor(covariance=covariance).fit(samples, meuse.target)
    moved = samples.to_crs(28992 if crs == 4326 else 4326)
    moved = moved.to_crs(crs) if back else moved
    np.testing.assert_allclose(model.predict(moved), meuse.target, rtol=1e-9)
    np.testing.assert_allclose(model.sample_y(moved)[:, 0], meuse.target, rtol=1e-6)
    cell = opd.predict_grid(model, moved[:1]).prediction
    assert cell.item() == pytest.approx(meuse.target[0])
    cells = samples.to_crs(28992).translate(20, 20).to_crs(crs)[::5]
    with pytest.warns(UserWarning, match="Only 0 of the 2"):
        opd.suggest_samples(model, cells, 2, candidates=moved)
    found, right = (
        opd.suggest_samples(model, cells, 2, candidates=sites)
        for sites in (cells.to_crs(3035), cells)
    )
    np.testing.assert_allclose(found.remaining_loss, right.remaining_loss, rtol=1e-6)
    beside = samples.to_crs(28992).translate(0.02, 0)
    assert np.abs(model.predict(beside) / meuse.target - 1).max() > 0.05


def test_a_trend_model_gives_back_samples_that_were_moved_by_a_hair(meuse, samples):
    model = opd.LogGaussianOPDRegressor(
        covariance=opd.Spherical(0.2, 900, 0.05), trend_model=DecisionTreeRegressor()
    ).fit(samples, meuse.target)
    np.testing.assert_allclose(model.predict(samples.to_crs(4326)), meuse.target, rtol=1e-9)


def test_samples_that_are_a_hair_apart_stay_apart():
    sites = geopandas.GeoSeries.from_xy([0, 0.002, 5, 9], [0, 0, 3, 7], crs=32631)
    model = opd.LogGaussianOPDRegressor(covariance=opd.Exponential(1, 5, 0.1), fixed_coef=[1])
    model.fit(sites, [1, 2, 3, 4])
    between = geopandas.GeoSeries.from_xy([0.0005], [0], crs=32631)
    np.testing.assert_array_equal(model.get_sites(between), [[0.0005, 0]])


@pytest.mark.parametrize("estimation", ["variogram", "reml"])
def test_heights_in_feet_over_a_plane_in_metres(estimation):
    rng = np.random.default_rng(0)
    sites = rng.uniform(0, 100, (3, 90))
    y = np.exp(np.sin(sites / 25).sum(axis=0) + rng.normal(0, 0.1, 90))
    metres = geopandas.GeoSeries.from_xy(*(sites + np.r_[CORNER, 0][:, None]), crs=METRES)
    feet = metres.to_crs("EPSG:26918+6360")

    def mapped(points, **options):
        model = opd.LogGaussianOPDRegressor(estimation=estimation, **options)
        return model.fit(points[:70], y[:70]).predict(metres[70:])

    np.testing.assert_allclose(mapped(feet), mapped(metres), rtol=1e-5)
    # A ratio that the caller holds is in the heights' own unit.
    flat = [opd.Exponential(0.5, 60, 0.01, vertical_ratio=0.5 / unit) for unit in (1200 / 3937, 1)]
    np.testing.assert_allclose(mapped(feet, covariance=flat[0]), mapped(metres, covariance=flat[1]))


def test_a_level_polygon_has_its_own_height():
    model, square = model_of("height"), shapely.box(*CORNER + 300, *CORNER + 400)
    quick = {"spacing": 50, "n_samples": 2}
    flat = geopandas.GeoDataFrame({"z": [7]}, geometry=[square], crs=METRES)
    raised = geopandas.GeoSeries([shapely.force_3d(square, 7)], crs=METRES).to_crs(FEET)
    found, right = (opd.predict_areas(model, areas, **quick) for areas in (raised, flat))
    assert found.prediction[0] == pytest.approx(right.prediction[0], rel=1e-3)


def test_a_longitude_that_is_a_covariate_means_the_same_on_any_turn():
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"lon": rng.uniform(-110, -90, 30), "lat": rng.uniform(30, 40, 30)})
    model = opd.LogGaussianOPDRegressor(
        covariates=["lon"], covariance=opd.Exponential(0.1, 300, 0.1)
    )
    model.fit(X, np.exp(X.lon / 20 + rng.normal(0, 0.3, 30)))
    np.testing.assert_allclose(
        model.predict(X.eval("lon = lon + 360.5")), model.predict(X.eval("lon = lon + 0.5"))
    )


def test_a_table_of_longitudes_is_reprojected_for_a_model_with_a_crs(plain, samples):
    points = samples.geometry.translate(30, 30)
    table = points.to_crs(4326).get_coordinates().set_axis(["lon", "lat"], axis=1)
    np.testing.assert_allclose(plain.predict(table), plain.predict(points), rtol=1e-4)
