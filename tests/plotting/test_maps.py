import geopandas
import numpy as np
import pandas as pd
import pytest
import shapely
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.collections import PathCollection, QuadMesh
from matplotlib.colors import BoundaryNorm, LogNorm, Normalize

import opd_kriging as opd
from opd_kriging.plotting import MapDisplay

from ..surveys import field

BOUNDS = (178_500, 329_500, 181_500, 333_700)


@pytest.fixture
def placed(meuse):
    points = geopandas.points_from_xy(meuse.data["x"], meuse.data["y"], crs=28992)
    model = opd.LogGaussianOPDRegressor(covariance=opd.Spherical(0.6, 900, 0.05))
    return model.fit(geopandas.GeoDataFrame(geometry=points), meuse.target)


def test_map_of_a_grid(meuse, fitted, ax):
    display = MapDisplay.from_estimator(fitted, meuse.grid, lam=2, ax=ax)
    assert isinstance(display.artist_, QuadMesh)
    image = display.artist_.get_array()
    assert (image.shape, image.count(), ax.get_aspect()) == ((104, 78), 3103, 1)
    assert image[-1, 68] == pytest.approx(fitted.predict(meuse.grid[:1], 2)[0])
    assert display.colorbar_.ax.get_ylabel() == "predicted zinc (mg/kg)"
    np.testing.assert_array_equal(ax.collections[1].get_offsets(), meuse.data[["x", "y"]])


def test_map_of_scattered_sites(meuse, fitted, ax):
    display = MapDisplay.from_estimator(fitted, meuse.data, meuse.target, ax=ax)
    assert isinstance(display.artist_, PathCollection)
    with pytest.raises(ValueError, match="quantity must be"):
        MapDisplay.from_estimator(fitted, meuse.grid, "mean", ax=ax)


def test_map_across_the_antimeridian(ax):
    MapDisplay([[179.0, 60], [-179.3, 59], [179.9, 61]], [1, 2, 3], geographic=True).plot(ax)
    assert np.ptp(ax.get_xlim()) < 4
    assert ax.get_aspect() == pytest.approx(2)


def test_an_axis_whose_name_has_the_unit_does_not_repeat_it(meuse, ax):
    X = meuse.data[["x", "y"]].set_axis(["Easting (m)", "Northing"], axis=1)
    X.attrs = {"units": dict.fromkeys(X, "m")}
    MapDisplay.from_estimator(opd.LogGaussianOPDRegressor().fit(X, meuse.target), X, ax=ax)
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("Easting (m)", "Northing (m)")


def test_samples_share_the_log_scale_of_a_prediction(meuse, fitted, ax):
    display = MapDisplay.from_estimator(fitted, meuse.grid, ax=ax)
    samples = ax.collections[1]
    assert isinstance(display.artist_.norm, LogNorm)
    assert samples.norm is display.artist_.norm
    np.testing.assert_array_equal(samples.get_array(), meuse.target)
    assert (ax.get_xlabel(), ax.get_ylabel(), display.colorbar_.extend) == ("x (m)", "y (m)", "max")


@pytest.mark.parametrize(
    ("style", "logarithmic", "limits", "arrows"),
    [
        ({"vmin": 0, "vmax": 900}, False, (0, 900), "max"),
        ({"vmin": 200, "vmax": 900}, True, (200, 900), "both"),
        ({"norm": "linear", "vmin": 200, "vmax": 5000}, False, (200, 5000), "min"),
        ({"norm": Normalize(0, 5000)}, False, (0, 5000), "neither"),
        ({"norm": LogNorm(10, 900)}, True, (10, 900), "max"),
        ({"norm": BoundaryNorm([0, 300, 900], 256)}, False, (0, 900), "max"),
    ],
)
@pytest.mark.parametrize("polygons", [False, True])
def test_a_given_scale_is_kept(meuse, ax, style, logarithmic, limits, arrows, polygons):
    sites = meuse.data[["x", "y"]]
    if polygons:
        discs = shapely.buffer(shapely.points(sites), 20)
        areas = geopandas.GeoDataFrame({"prediction": meuse.target}, geometry=discs)
        display = MapDisplay.from_areas(areas, ax=ax, **style)
    else:
        display = MapDisplay(sites, meuse.target).plot(ax, **style)
    assert isinstance(display.artist_.norm, LogNorm) == logarithmic
    assert (display.artist_.get_clim(), display.colorbar_.extend) == (limits, arrows)


@pytest.mark.parametrize(("vmin", "logarithmic"), [(0.3, True), (0, False), (4, False)])
def test_maps_with_the_same_limits_have_the_same_scale(meuse, ax, vmin, logarithmic):
    for values in (meuse.target / 100, np.linspace(1, 2, 155), np.linspace(0, 9, 155)):
        artist = MapDisplay(meuse.data[["x", "y"]], values).plot(ax, vmin=vmin, vmax=8).artist_
        assert (isinstance(artist.norm, LogNorm), artist.get_clim()) == (logarithmic, (vmin, 8))
        assert artist.to_rgba(artist.get_array())[:, 3].all()  # No zero is left blank.


def test_samples_far_off_the_scale_are_not_filled(meuse, ax):
    sites, zinc = meuse.data[["x", "y"]], meuse.target
    for values, filled in ((zinc / 2, True), (zinc / 100, False)):
        MapDisplay(sites, values, samples=sites, sample_values=zinc).plot(ax)
        assert (ax.collections[-1].get_array() is not None) == filled


def test_true_and_false_are_yes_and_no(placed, ax):
    boxes = [shapely.box(left, 0, left + 1, 1) for left in range(3)]
    treat = pd.array([True, False, None], dtype="boolean")
    areas = geopandas.GeoDataFrame({"treat": treat, "exceedance_1.5": 0.5}, geometry=boxes)
    grid = opd.predict_grid(placed, bounds=BOUNDS, spacing=600, thresholds=[500])
    displays = [
        MapDisplay.from_areas(areas, "treat", ax=ax),
        MapDisplay.from_grid(grid["exceedance_500"] > 0.5, ax=ax),
        MapDisplay.from_grid(grid["prediction"] > 0, estimator=placed, ax=ax),
    ]
    for display in displays:
        assert [tick.get_text() for tick in display.colorbar_.ax.get_yticklabels()] == ["no", "yes"]
        no, yes = display.artist_.to_rgba(np.array([0, 1]))
        assert yes[0] > yes[2] and no[0] < no[2] and display.sample_values is None
    assert displays[0].artist_.get_array().tolist() == [1, 0, None]
    label = MapDisplay.from_areas(areas, "exceedance_1.5", ax=ax).label
    assert label == "chance that the mean exceeds 1.5"


def test_a_table_is_mapped_by_the_names_of_a_grids_layers(meuse, fitted, ax):
    predictive = fitted.predict_distribution(X := meuse.grid[::100])
    chance = MapDisplay.from_estimator(fitted, X, "exceedance_500", ax=ax)
    np.testing.assert_allclose(chance.values, predictive.exceedance(500))
    assert chance.label == "chance that zinc exceeds 500 mg/kg"
    assert chance.artist_.get_clim() == (0, 1)
    quantile = MapDisplay.from_estimator(fitted, X, "quantile_0.9", ax=ax)
    np.testing.assert_allclose(quantile.values, predictive.quantile(0.9))
    with pytest.raises(ValueError, match="leave normalize off"):
        MapDisplay.from_estimator(fitted, X, "exceedance_500", normalize=True)


def test_chances_and_signed_values_stay_linear(meuse, fitted, ax):
    for quantity in (fitted.predict_distribution(meuse.grid).exceedance(500), "bias"):
        display = MapDisplay.from_estimator(fitted, meuse.grid, quantity, lam=-2, ax=ax)
        assert type(display.artist_.norm) is Normalize
        assert ax.collections[-1].get_array() is None


def test_one_wild_value_does_not_take_the_scale(meuse, ax):
    display = MapDisplay(meuse.data[["x", "y"]], np.r_[1e6, meuse.target[1:]]).plot(ax)
    assert (display.artist_.norm.vmax < 2000, display.colorbar_.extend) == (True, "max")


def test_limits_have_their_own_unfilled_markers(meuse, with_limits, ax):
    MapDisplay.from_estimator(with_limits, meuse.grid, ax=ax)
    for marks, code in zip(ax.collections[1:], (0, -1, 1), strict=True):
        np.testing.assert_array_equal(
            marks.get_offsets(), with_limits.sites_[with_limits.censoring_ == code]
        )
        assert (marks.get_array() is None) == bool(code)
    assert ax.get_legend().get_texts()[1].get_text() == "below a limit"


@pytest.mark.parametrize(
    ("quantity", "normalize"), [("mspe", True), ("width", True), ("elp", False)]
)
def test_named_quantities_are_those_of_the_table(meuse, with_limits, ax, quantity, normalize):
    X = meuse.grid[::100]
    display = MapDisplay.from_estimator(with_limits, X, quantity, lam=1, normalize=normalize, ax=ax)
    table = with_limits.predict_distribution(X).to_frame(1, normalize=normalize)
    np.testing.assert_allclose(display.values, table[quantity])


@pytest.mark.parametrize("turned", [False, True])
def test_a_layer_of_a_grid(placed, ax, turned):
    grid = opd.predict_grid(placed, bounds=BOUNDS, spacing=300, thresholds=[500])
    grid = grid.transpose() if turned else grid
    display = MapDisplay.from_grid(grid, "exceedance_500", ax=ax)
    assert isinstance(display.artist_, QuadMesh)
    points = geopandas.GeoDataFrame(geometry=shapely.points(display.sites), crs=28992)
    expected = placed.predict_distribution(points).exceedance(500)
    np.testing.assert_allclose(display.artist_.get_array().ravel(), expected)
    assert (*ax.get_xlim(), *ax.get_ylim()) == pytest.approx(np.take(BOUNDS, [0, 2, 1, 3]))
    assert ax.get_xlabel() == "Easting (m)"
    assert display.label == "chance that zinc exceeds 500 mg/kg"
    assert display.artist_.get_clim() == (0, 1)
    with pytest.raises(ValueError, match="no layer 'std'. It has 'prediction'"):
        MapDisplay.from_grid(grid, "std")


def test_samples_and_outlines_move_into_the_crs_of_the_grid(placed, ax):
    grid = opd.predict_grid(placed, bounds=(5.72, 50.95, 5.77, 51), spacing=0.005, crs=4326)
    parcels = geopandas.GeoSeries([shapely.box(*BOUNDS)], crs=28992)
    MapDisplay.from_grid(grid["prediction"], estimator=placed, outlines=parcels, ax=ax)
    _, outline, samples = ax.collections
    expected = geopandas.GeoSeries(shapely.points(placed.sites_), crs=28992).to_crs(4326)
    np.testing.assert_allclose(samples.get_offsets(), expected.get_coordinates())
    np.testing.assert_allclose(
        outline.get_paths()[0].get_extents().extents, parcels.to_crs(4326).total_bounds
    )
    assert ax.get_xlabel() == "Longitude (°)"


def test_a_model_with_depths_is_mapped_one_depth_at_a_time(ax):
    sites, values = field(50, dimensions=3)
    X = pd.DataFrame(sites, columns=["x", "y", "depth"])
    model = opd.LogGaussianOPDRegressor(coords=list(X), covariance=opd.Exponential(0.3, 0.15, 0.04))
    grid = opd.predict_grid(model.fit(X, values), bounds=(0, 0, 1, 1), spacing=0.25, at=[0.2, 0.6])
    cells = grid.to_dataframe().reset_index()[list(X)]
    with pytest.raises(ValueError, match=r"grid.isel\(depth=0\)"):
        MapDisplay.from_grid(grid)
    with pytest.raises(ValueError, match="several values of 'depth'"):
        MapDisplay.from_estimator(model, cells)
    first = MapDisplay.from_grid(grid.isel(depth=[1]), estimator=model, ax=ax)
    second = MapDisplay.from_estimator(model, cells.query("depth == 0.6"), ax=ax)
    np.testing.assert_allclose(first.values, second.values)
    assert first.sample_values is None


def test_polygons_keep_their_holes_and_parts(ax):
    ring = shapely.Polygon(shapely.box(0, 0, 3, 3).exterior, [shapely.box(1, 1, 2, 2).exterior])
    pair = shapely.MultiPolygon([shapely.box(4, 0, 5, 1), shapely.box(4, 2, 5, 3)])
    clipped = shapely.GeometryCollection([pair, shapely.LineString([(4, 1), (4, 2)])])
    shapes = [ring, clipped, shapely.box(6, 0, 7, 3), None]
    areas = geopandas.GeoDataFrame({"prediction": [0, 1, np.nan, 1]}, geometry=shapes)
    display = MapDisplay.from_areas(areas, cmap="bwr", ax=ax)
    canvas = FigureCanvasAgg(ax.figure)
    canvas.draw()
    places = [(0.5, 0.5), (1.5, 1.5), (4.5, 0.5), (4.5, 2.5), (6.5, 1)]
    columns, rows = ax.transData.transform(places).astype(int).T
    blue, white, red = [0, 0, 1], [1, 1, 1], [1, 0, 0]
    colours = np.asarray(canvas.buffer_rgba())[-rows, columns, :3] / 255
    assert colours.tolist() == [blue, white, red, red, white]
    assert display.artist_.get_edgecolor()[0, 3] == 1
    with pytest.raises(ValueError, match="no column of numbers named 'upper'"):
        MapDisplay.from_areas(areas, "upper")
    with pytest.raises(ValueError, match="must hold polygons, but it has Point"):
        MapDisplay.from_areas(areas.set_geometry(areas.centroid))


def test_a_map_takes_a_table_a_dataset_or_bounds(placed, ax):
    grid = opd.predict_grid(placed, bounds=BOUNDS, spacing=300)
    table = grid["prediction"].to_dataframe().reset_index()[["x", "y"]]
    for X, options in ((table, {}), (grid, {}), (None, {"bounds": BOUNDS, "spacing": 300})):
        image = MapDisplay.from_estimator(placed, X, ax=ax, **options).artist_.get_array()
        np.testing.assert_allclose(image[::-1], grid["prediction"])
