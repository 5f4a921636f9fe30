"""What makes a map fit for a report: labels, thresholds, the scale bar, names and the legend."""

import geopandas
import numpy as np
import pandas as pd
import pyproj
import pytest
import shapely
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

import opd_kriging as opd
from opd_kriging import plotting
from opd_kriging.plotting import MapDisplay

HELD = {"covariates": [], "covariance": opd.Spherical(0.6, 900, 0.05)}
FORMULA = r"$\nonsense{ and $"


def fit(meuse, name="zinc", unit="mg/kg", y=None):
    y = pd.Series(np.asarray(meuse.target if y is None else y), name=name)
    y.attrs = {"units": {name: unit}}
    X = pd.DataFrame(meuse.data[["x", "y"]].to_numpy(), columns=["x", "y"])
    return opd.LogGaussianOPDRegressor(**HELD).fit(X, y)


def strips(**columns):
    boxes = [shapely.box(178_500, y, 181_500, y + 1400) for y in (329_600, 331_000, 332_400)]
    return geopandas.GeoDataFrame({"upper": [430.0, 450, 800]} | columns, geometry=boxes)


def marks(ax):
    return {item.get_label(): item for item in ax.collections if item.get_label()[0] != "_"}


@pytest.mark.parametrize(
    ("name", "unit", "quantity", "label"),
    [
        ("zinc", "mg/kg", "prediction", "predicted zinc (mg/kg)"),
        ("zinc", "mg/kg", "exceedance_500", "chance that zinc exceeds 500 mg/kg"),
        ("zinc", "mg/kg", "mspe", "mean squared error in zinc (mg/kg, squared)"),
        ("zinc", None, "quantile_0.9", "0.9-quantile of zinc"),
        ("Zn [mg/kg]", "mg/kg", "upper", "upper bound of Zn [mg/kg]"),
        ("Sum", "m", "upper", "upper bound of Sum (m)"),
        ("{y}", "%", "width", "width of the interval for {y} (%)"),
        (None, None, "prediction", "prediction"),
    ],
)
def test_labels_have_the_name_and_unit_of_y(meuse, ax, name, unit, quantity, label):
    display = MapDisplay.from_estimator(fit(meuse, name, unit), meuse.grid[::99], quantity, ax=ax)
    assert display.colorbar_.ax.get_ylabel() == label


def test_names_from_the_data_are_not_formulas_but_a_given_label_is(meuse):
    X = meuse.data[["x", "y"]].set_axis([FORMULA, "y"], axis=1).set_axis([FORMULA] * 155)
    y = pd.Series(np.r_[1e6, meuse.target[1:]], X.index, name=FORMULA)
    with pytest.warns(UserWarning, match="leave-one-out"):
        model = opd.LogGaussianOPDRegressor(coords=[FORMULA, "y"], **HELD).fit(X, y)
    figure = Figure()
    axes = figure.subplots(1, 4)
    MapDisplay.from_areas(strips(name=[FORMULA] * 3), "upper", estimator=model, ax=axes[0])
    plotting.DiagnosticsDisplay.from_estimator(model, ax=axes[1])
    plotting.IntervalDisplay.from_estimator(model, ax=axes[2])
    figure.draw_without_rendering()
    MapDisplay.from_areas(strips(), "upper", label=FORMULA, ax=axes[3])
    with pytest.raises(ValueError, match="nonsense"):
        figure.draw_without_rendering()


@pytest.mark.parametrize(
    ("quantity", "threshold"), [("exceedance_500", None), ("prediction", 500), ("width", 500)]
)
def test_samples_show_their_side_of_the_threshold(meuse, ax, quantity, threshold):
    model = fit(meuse)
    display = MapDisplay.from_estimator(model, meuse.grid, quantity, threshold=threshold, ax=ax)
    over, under = marks(ax)["sample over 500"], marks(ax)["sample not over 500"]
    np.testing.assert_array_equal(over.get_offsets(), model.sites_[meuse.target > 500])
    np.testing.assert_array_equal(under.get_offsets(), model.sites_[meuse.target <= 500])
    assert len(over.get_paths()[0]) != len(under.get_paths()[0])
    assert (display.contour_ is None) == (quantity == "width")


def test_a_limit_that_leaves_the_side_open_is_not_shown_as_clean(meuse, ax):
    y = meuse.target.astype(object)
    y.iloc[:4] = ["<600", "<500", ">500", ">400"]
    MapDisplay.from_areas(strips(), "upper", estimator=fit(meuse, y=y), threshold=500, ax=ax)
    names = [
        "below a limit that is over 500",
        "below a limit",
        "above a limit, so over 500",
        "above a limit that is under 500",
    ]
    found = np.vstack([marks(ax)[name].get_offsets() for name in names])
    np.testing.assert_array_equal(found, meuse.data[["x", "y"]][:4])
    assert set(names) < {text.get_text() for text in ax.get_legend().get_texts()}


def test_the_contour_lies_where_the_map_crosses_the_threshold(ax):
    sites = np.mgrid[-10:10.1:0.25, -10:10.1:0.25].reshape(2, -1).T
    display = MapDisplay(sites, np.hypot(*sites.T), threshold=6).plot(ax)
    np.testing.assert_allclose(np.hypot(*display.contour_.get_paths()[0].vertices.T), 6, atol=0.01)
    assert MapDisplay(sites, np.hypot(*sites.T), threshold=60).plot(ax).contour_ is None
    with pytest.raises(ValueError, match="threshold"):
        MapDisplay(sites, sites[:, 0], threshold=[1, 2])


def test_the_scale_of_areas_spans_the_samples(meuse, ax):
    display = MapDisplay.from_areas(strips(), "upper", estimator=fit(meuse), ax=ax)
    assert meuse.target.between(*display.artist_.get_clim()).mean() > 0.95
    MapDisplay.from_areas(strips(), "upper", estimator=fit(meuse), vmin=300, vmax=400, ax=ax)
    assert ax.collections[-1].get_array() is None


def test_a_map_grows_for_samples_at_its_edge_but_not_for_distant_ones(ax):
    sites = np.mgrid[0.5:10, 0.5:10].reshape(2, -1).T
    MapDisplay(sites, sites[:, 0], samples=[[10, 5], [5, -1], [-50, 5]]).plot(ax)
    assert ax.get_xlim() == pytest.approx((0, 10.15)) and ax.get_ylim() == pytest.approx(
        (-1.15, 10)
    )


@pytest.mark.parametrize("crs", [28992, 3857, 4326, 2263])
def test_the_scale_bar_has_its_length_on_the_ground(ax, crs):
    west, south = (-74, 40.7) if crs == 2263 else (5.7, 51)
    box = shapely.box(west, south, west + 0.1, south + 0.05)
    areas = geopandas.GeoDataFrame({"prediction": [1]}, geometry=[box], crs=4326).to_crs(crs)
    bar = MapDisplay.from_areas(areas, ax=ax).scale_bar_
    x, y = np.mean(ax.get_xlim()), np.mean(ax.get_ylim())
    ends = geopandas.GeoSeries.from_xy([x, x + bar.length], [y, y], crs=crs).to_crs(4326)
    number, unit = bar.words.get_text().replace(",", "").split()
    stated = float(number) * {"m": 1, "km": 1000, "ft": 0.3048}[unit]
    assert pyproj.Geod(ellps="WGS84").line_length(ends.x, ends.y) == pytest.approx(stated, rel=0.01)
    ax.figure.draw_without_rendering()
    drawn = bar.get_child().get_children()[0].get_window_extent().width
    assert drawn == pytest.approx(ax.bbox.width * bar.length / np.ptp(ax.get_xlim()))


def test_there_is_a_scale_bar_only_where_the_unit_is_known(meuse, ax):
    assert MapDisplay.from_estimator(fit(meuse), meuse.grid, ax=ax).scale_bar_ is None
    X = meuse.data[["x", "y"]].copy()
    X.attrs = {"units": {"x": "Arc 1960", "y": "Arc 1960"}}
    model = opd.LogGaussianOPDRegressor(**HELD).fit(X, meuse.target)
    assert MapDisplay.from_estimator(model, meuse.grid, ax=ax).scale_bar_ is None
    X.attrs = {"units": {"x": "m", "y": "m"}}
    model = opd.LogGaussianOPDRegressor(**HELD).fit(X, meuse.target)
    bar = MapDisplay.from_estimator(model, meuse.grid, ax=ax).scale_bar_
    assert (bar.length, bar.words.get_text()) == (500, "500 m")


@pytest.mark.parametrize(
    ("areas", "names", "written"),
    [
        (strips(), None, []),
        (strips(), True, ["0", "1", "2"]),
        (strips(area=[1.5, 2, 3], Parcel_ID=[7, 8, 9]), None, ["7", "8", "9"]),
        (strips(id=[7, 8, 9], name=["a", None, "c"]), None, ["a", "1", "c"]),
        (strips(id=[7, 8, 9]).set_axis(list("pqr")), None, ["p", "q", "r"]),
        (strips(use=list("aab"), Flurstück=list("klm")), None, ["k", "l", "m"]),
        (strips(name=list("abc"), owner=list("uvw")), "owner", ["u", "v", "w"]),
        (strips(name=list("abc")), False, []),
    ],
)
def test_areas_are_named_inside_themselves(ax, areas, names, written):
    MapDisplay.from_areas(areas, "upper", names=names, ax=ax)
    texts = sorted(ax.texts, key=lambda text: text.get_position()[1])
    assert [text.get_text() for text in texts] == written
    for text, shape in zip(texts, areas.geometry, strict=False):
        assert shape.contains(shapely.Point(text.get_position()))


def test_wrong_names_are_refused(ax):
    with pytest.raises(ValueError, match="names='owner' is not a column"):
        MapDisplay.from_areas(strips(), "upper", names="owner", ax=ax)
    with pytest.raises(ValueError, match="one for each of 3 areas; got 1"):
        MapDisplay.from_areas(strips(), "upper", names=["a"], ax=ax)


def test_names_that_would_overlap_are_left_out(ax):
    boxes = [shapely.box(left, 0, left + 1, 10) for left in range(30)]
    areas = geopandas.GeoDataFrame({"upper": 1, "name": ["The long field"] * 30}, geometry=boxes)
    MapDisplay.from_areas(areas, "upper", ax=ax).figure_.draw_without_rendering()
    drawn = [text.drawn for text in ax.texts if text.drawn is not None]
    assert 2 < len(drawn) < 30 and all(box.count_overlaps(drawn) == 1 for box in drawn)


@pytest.mark.parametrize("layout", [None, "constrained"])
def test_the_legend_and_the_scale_bar_cover_nothing(meuse, with_limits, layout):
    figure = Figure(layout=layout)
    ax, outlines = figure.subplots(), strips(name=list("abc")).set_crs(28992)
    display = MapDisplay.from_estimator(
        with_limits, meuse.grid, "exceedance_500", outlines=outlines, ax=ax
    )
    figure.draw_without_rendering()
    parts = [ax, ax.xaxis.label, ax.get_legend(), display.scale_bar_, display.colorbar_.ax]
    boxes = [part.get_window_extent() for part in parts]
    assert [box.count_overlaps(boxes) for box in boxes] == [1] * 5
    assert min(box.y0 for box in boxes) >= 0


def test_the_legends_of_other_plots_lie_outside_them(with_limits):
    for display in (
        plotting.DiagnosticsDisplay,
        plotting.IntervalDisplay,
        plotting.VariogramDisplay,
    ):
        figure = display.from_estimator(with_limits).figure_
        figure.draw_without_rendering()
        legends = [ax.get_legend() for ax in figure.axes if ax.get_legend()]
        panels = [ax.bbox for ax in figure.axes]
        assert legends and not any(
            item.get_window_extent().count_overlaps(panels) for item in legends
        )


@pytest.mark.parametrize("inches", [3, 7])
@pytest.mark.parametrize("count", [20, 250, 4000])
def test_the_samples_leave_the_map_to_be_seen(inches, count):
    sites = np.mgrid[0.5:50, 0.5:50].reshape(2, -1).T
    samples = np.random.default_rng(0).uniform(1, 49, (count, 2))  # So no white margin.
    figure = Figure((inches, inches), dpi=2100 / inches)  # Fine enough to measure a speck.
    canvas, ax = FigureCanvasAgg(figure), figure.subplots()
    MapDisplay(sites, np.ones(len(sites)), samples=samples).plot(ax)
    canvas.draw()
    left, bottom, right, top = ax.bbox.padded(-9).extents.astype(int)
    pixels = np.asarray(canvas.buffer_rgba())[::-1][bottom:top, left:right].astype(np.int16)
    ground = np.median(pixels[::9, ::9], axis=(0, 1)).astype(np.int16)
    hidden = (np.abs(pixels - ground) > 40).any(axis=2).mean()
    assert 0.002 < hidden < 0.04


def test_a_clipped_map_shows_only_the_ground_inside_its_outlines(meuse):
    corner = shapely.Polygon([(179_200, 330_300), (179_900, 330_300), (179_200, 331_000)])
    model, figure = fit(meuse), Figure()
    canvas, ax = FigureCanvasAgg(figure), figure.subplots()
    options = {"outlines": geopandas.GeoSeries([corner]), "ax": ax, "clip": True}
    MapDisplay.from_estimator(model, meuse.grid, **options)
    canvas.draw()
    pixels = np.asarray(canvas.buffer_rgba())[::-1]
    columns, rows = ax.transData.transform([(179_400, 330_450), (179_750, 330_800)]).astype(int).T
    assert list(pixels[rows, columns].min(axis=1) == 255) == [False, True]
    assert 700 < np.ptp(ax.get_xlim()) < 1000
    with pytest.raises(ValueError, match="needs outlines"):
        MapDisplay.from_estimator(model, meuse.grid, clip=True)
    with pytest.raises(ValueError, match="No cell of the map lies inside"):
        far = {"outlines": options["outlines"].translate(9000)}
        MapDisplay.from_estimator(model, meuse.grid, **options | far)
