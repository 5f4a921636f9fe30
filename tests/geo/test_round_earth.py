"""Polygons across 180° and near a pole mean in degrees what they mean in a projection."""

import geopandas
import numpy as np
import pandas as pd
import pytest
import shapely
import shapely.affinity
from matplotlib.figure import Figure
from shapely import box

import opd_kriging as opd
from opd_kriging.inputs.places.polygons import read_polygons
from opd_kriging.plotting import MapDisplay

QUICK = {"n_samples": 2, "random_state": 0}
CIRCLE = shapely.Point(0, 0).buffer(5e4, 64)
PARCELS = {
    "box": box(-4e4, -3e4, 5e4, 4e4),
    "circle": CIRCLE,
    "ring": CIRCLE - shapely.Point(-5e3, 0).buffer(2e4, 32),
    "parts": box(-3e4, 0, 3e4, 2e4) | box(4e4, -3e4, 6e4, 0) | box(-6e4, -3e4, -4e4, 0),
}


def survey(centre, crs, degrees):
    """Return a model of a slope, fitted on points around a centre, in their CRS or in degrees."""
    offsets = np.random.default_rng(0).uniform(-1e5, 1e5, (40, 2))
    points = geopandas.GeoSeries.from_xy(*(offsets + centre).T, crs=crs)
    y = np.exp(offsets[:, 0] / 1e5 + 0.5 * np.sin(3 * offsets[:, 1] / 1e5))
    model = opd.LogGaussianOPDRegressor(
        covariance=opd.Exponential(0.5, 100 if degrees else 1e5, 0.01)
    )
    return model.fit(points.to_crs(4326) if degrees else points, y)


@pytest.mark.parametrize("degrees", [False, True])
@pytest.mark.parametrize(
    ("centre", "crs"),
    [((819_000, 8_118_000), 32760), ((7e4, 7e4), 3031), ((0, -6e4), 3031), ((1e4, 1e4), 3413)],
    ids=["across 180", "near a pole", "both", "around a pole"],
)
def test_a_parcel_in_degrees(centre, crs, degrees):
    model = survey(centre, crs, degrees)
    parcels = geopandas.GeoSeries(PARCELS, crs=crs).translate(*centre)
    parcels = parcels if crs == 32760 else parcels.segmentize(500)
    options = {"spacing": 0.05 if degrees else 5000, "describe_samples": True} | QUICK
    right, found = (
        opd.predict_areas(model, it, **options) for it in (parcels, parcels.to_crs(4326))
    )
    np.testing.assert_allclose(found.prediction, right.prediction, rtol=5e-3)
    np.testing.assert_array_equal(found.sample_count, right.sample_count)
    assert found.geometry.geom_equals_exact(parcels.to_crs(4326), 0).all()
    grid = {"bounds": parcels.total_bounds + 1234, "spacing": 7000, "crs": crs}
    for name in PARCELS:
        inside = [
            opd.predict_grid(model, **grid, where=it[[name]]).prediction.notnull()
            for it in (parcels, parcels.to_crs(4326))
        ]
        assert (inside[0] != inside[1]).sum() <= 1 < inside[0].sum()


def test_a_parcel_across_180_is_drawn_whole():
    parcel = geopandas.GeoSeries([box(179.5, -17.5, 180.5, -16.5)], crs=4326)
    areas = parcel.to_crs(32760).to_crs(4326).to_frame("geometry").assign(prediction=1.0)
    display = MapDisplay.from_areas(areas, ax=Figure().subplots())
    assert np.ptp(display.ax_.get_xlim()) < 2


@pytest.mark.parametrize(
    ("shape", "width", "doubt"),
    [
        (box(-180, -90, 180, 90), 360, None),
        (box(-120, 80, 120, 90), 240, None),
        (box(-179, 10, 179, 12).segmentize(10), 358, None),
        (box(0.5, 10, 359.5, 11), 1, None),
        (box(-170, -60, 170, 60), 340, "long"),
        (box(-170, 0, 170, 20), 20, "short"),
    ],
)
def test_wide_polygons_keep_their_meaning_or_are_named(shape, width, doubt, recwarn):
    (found,), _ = read_polygons(pd.Series([shape], ["sea"]), "It", "EPSG:4326", "the grid")
    assert found.bounds[2] - found.bounds[0] == pytest.approx(width)
    assert [f"row sea ('read the {doubt} way')" in str(it.message) for it in recwarn] == [
        True
    ] * bool(doubt)


def test_the_lines_that_make_valid_leaves_select_no_cell(plain):
    spike = shapely.Polygon([(0, 0), (4, 0), (4, 4), (20, 20), (4, 4), (0, 4)])
    mended = shapely.affinity.translate(shapely.make_valid(spike), 180_000, 331_000)
    grid = {"bounds": (180_000, 331_000, 180_020, 331_020), "spacing": 1}
    for where in (
        mended,
        shapely.GeometryCollection([mended]),
        geopandas.GeoSeries([mended], crs=28992),
    ):
        assert opd.predict_grid(plain, **grid, where=where).prediction.count() == 16
