"""Depths and dates beside two coordinates of place."""

import datetime

import geopandas
import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

import opd_kriging as opd
from opd_kriging.inputs.layout import learn_layout

DATES = pd.Series(pd.to_datetime(["1969-12-31", "1970-01-11", "2000-03-01"]))
DAYS = [-1, 10, 11017]
PLACES = pd.DataFrame({"lon": [5.0, 6, 7], "lat": [50.0, 52, 51]})
WITH_DATE = ["lon", "lat", "date"]


def learn(X, coords):
    return learn_layout(X, coords, None, "from_dtype", "auto")[0]


def sites(layout, X):
    return layout.encode(layout.align(X))[0]


def wells(crs=4326, z=None):
    points = geopandas.points_from_xy(PLACES.lon, PLACES.lat, z, crs=4326).to_crs(crs)
    return geopandas.GeoDataFrame({"depth": [3.0, 1, 2]}, geometry=points)


@pytest.mark.parametrize(
    "coords", [["lon", "lat", "depth"], ["depth", "lat", "lon"], ["lat", "depth", "lon"]]
)
def test_depth_beside_degrees_comes_last(coords):
    X = PLACES.assign(depth=[300, 1, 2])
    layout = learn(X, coords)
    assert (layout.metric, layout.dated) == ("geographic", False)
    np.testing.assert_array_equal(sites(layout, X), X)


FORMS = {
    **{unit: DATES.dt.as_unit(unit) for unit in ("s", "ms", "us", "ns")},
    "dates": DATES.dt.date,
    "timestamps": DATES.astype(object),
    "periods": DATES.dt.to_period("D"),
    "categories": DATES.astype("category"),
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("coords", [["x", "y", "date"], ["date", "y", "x"], ["x", "date", "y"]])
@pytest.mark.filterwarnings(
    "ignore:Dtype inference on a pandas object"
)  # From pandas 2's set_index.
def test_dates_are_days_since_1970(form, coords):
    X = PLACES.set_axis(["x", "y"], axis=1).assign(date=FORMS[form])
    layout = learn(X, coords)
    assert (layout.coords, layout.dated, layout.time_zone) == (["x", "y", "date"], True, None)
    np.testing.assert_array_equal(sites(layout, X), PLACES.assign(date=DAYS))
    np.testing.assert_array_equal(sites(layout, X.set_index("date"))[:, 2], DAYS)


@given(st.integers(-(10**9), 4 * 10**9))
def test_every_resolution_gives_the_same_float(seconds):
    layout = learn(PLACES.assign(date=DATES), WITH_DATE)
    moment = pd.Series([np.datetime64(seconds, "s")] * 3)
    forms = [moment, moment.dt.as_unit("ns"), moment.astype(object)]
    (found,) = {sites(layout, PLACES.assign(date=form))[0, 2] for form in forms}
    assert found == pytest.approx(seconds / 86400, abs=1e-10)


def test_time_zones():
    naive, zoned = PLACES.assign(date=DATES), PLACES.assign(date=DATES.dt.tz_localize("Asia/Tokyo"))
    layout = learn(zoned, WITH_DATE)
    assert layout.time_zone == "Asia/Tokyo"
    zones = ["UTC", "America/Lima", "Asia/Dhaka"]
    mixed = [moment.tz_convert(zone) for moment, zone in zip(zoned.date, zones, strict=True)]
    polars = pl.DataFrame({**PLACES.to_dict("list"), "date": DATES.dt.date.tolist()})
    in_tokyo = polars.with_columns(
        pl.col("date").cast(pl.Datetime).dt.replace_time_zone("Asia/Tokyo")
    )
    for X in (zoned, PLACES.assign(date=mixed), in_tokyo):
        np.testing.assert_array_equal(sites(layout, X)[:, 2], np.subtract(DAYS, 9 / 24))
    np.testing.assert_array_equal(sites(learn(polars, WITH_DATE), polars)[:, 2], DAYS)
    with pytest.raises(ValueError, match=r"no time zone.*tz_localize\('Asia/Tokyo'\)"):
        sites(layout, naive)
    with pytest.raises(ValueError, match="samples' times had none"):
        sites(learn(naive, WITH_DATE), zoned)
    with pytest.raises(ValueError, match="no time zone in 1 row: row 2"):
        sites(layout, PLACES.assign(date=[*mixed[:2], datetime.datetime(2000, 1, 1)]))


@pytest.mark.parametrize(
    ("trained", "asked", "message"),
    [
        (DATES, [2016, 2017, 2018], "held dates in fit, but now holds 2016"),
        (DATES, "01/02/2016", "pd.to_datetime"),
        (DATES, DATES.where(DATES.index != 1), "missing.*row 1"),
        (DAYS, DATES, "held numbers in fit"),
        ("06/03/1998", "06/03/1998", "dates as text.*pd.to_datetime"),
        ("2016-01-01T10:00Z", "2016-01-01T10:00Z", "dates as text"),
    ],
)
def test_dates_and_other_things_are_not_mixed(trained, asked, message):
    with pytest.raises(ValueError, match=message):
        sites(learn(PLACES.assign(date=trained), WITH_DATE), PLACES.assign(date=asked))


def test_durations_are_days_and_packed_dates_warn():
    X = PLACES.assign(date=pd.to_timedelta([0, 12, 48], "h"))
    assert list(sites(learn(X, WITH_DATE), X)[:, 2]) == [0, 0.5, 2]
    with pytest.warns(UserWarning, match="dates written as numbers"):
        learn(PLACES.assign(date=[20160131, 20160201, 20160202]), WITH_DATE)


@pytest.mark.parametrize(
    "text", ["2000-03-13", "2000/03/13", "20000313", "13 Mar 2000", "13/03/2000", "3/13/2000"]
)
def test_text_that_can_be_only_one_date_is_read(text):
    layout = learn(PLACES.assign(date=DATES), WITH_DATE)
    assert (sites(layout, PLACES.assign(date=text))[:, 2] == 11029).all()


@pytest.mark.parametrize("text", ["10.03.2000", "13/03/01", "100324", "10032024", "10 March", "?"])
def test_other_text_is_refused(text):
    with pytest.raises(ValueError, match="only one way in 3 rows.*pd.to_datetime"):
        sites(learn(PLACES.assign(date=DATES), WITH_DATE), PLACES.assign(date=text))


def test_a_duration_stands_for_plain_numbers_only_if_they_are_named_as_days():
    later = pd.Timedelta(hours=36)
    layout = learn(PLACES.assign(age_days=DAYS), ["lon", "lat", "age_days"])
    assert sites(layout, PLACES.assign(age_days=later))[0, 2] == 1.5
    layout = learn(PLACES.assign(hours=DAYS), ["lon", "lat", "hours"])
    with pytest.raises(ValueError, match=r"Divide by it, as in durations / pd.Timedelta\(hours=1"):
        sites(layout, PLACES.assign(hours=later))
    assert sites(layout, PLACES.assign(hours=later / pd.Timedelta(hours=1)))[0, 2] == 36


def test_a_date_needs_a_place():
    with pytest.raises(ValueError, match="can only be a third coordinate"):
        learn(PLACES.assign(date=DATES), ["date", "lon"])


@pytest.mark.parametrize(("crs", "metric"), [(4326, "geographic"), (32632, "euclidean")])
@pytest.mark.parametrize("coords", [["site", "depth"], ["depth", "site"]])
def test_a_third_coordinate_beside_a_geometry(crs, metric, coords):
    X = wells(crs).rename_geometry("site")
    layout = learn(X, coords)
    assert (layout.metric, layout.covariates) == (metric, [])
    expected = np.column_stack([X.site.x, X.site.y, X.depth])
    for other in (X, wells(3857, z=[7, 8, 9])):
        np.testing.assert_allclose(sites(layout, other), expected)
    with pytest.raises(ValueError, match="missing the column 'depth'"):
        layout.align(wells(crs, z=[7, 8, 9]).drop(columns="depth"))


def test_the_named_geometry_wins_over_the_active_one():
    X = wells().assign(outlet=wells().translate(1, 0))
    assert list(sites(learn(X, ["outlet", "depth"]), X)[:, 0]) == [6, 7, 8]
    with pytest.raises(ValueError, match="can add one more"):
        learn(X.assign(day=1), ["outlet", "depth", "day"])


def test_heights_beside_degrees_when_asked_for():
    X = wells(z=[7, 8, 9])
    assert list(sites(learn(X, ["geometry", "geometry.z"]), X)[:, 2]) == [7, 8, 9]


def test_a_model_of_columns_takes_points_and_a_depth():
    X = PLACES.assign(depth=[3.0, 1, 2])
    np.testing.assert_allclose(sites(learn(X, list(X)), wells(32632)), X)


@pytest.mark.parametrize(
    ("names", "third", "count"),
    [
        (["lon", "lat", "depth"], [0, 50, 100], 3),
        (["x", "y", "when"], DATES, 3),
        (["x", "y", "year"], [2000, 2010, 2020], 3),
        (["x", "y", "z"], [0, 50, 100], 9),
    ],
)
def test_folds_ignore_a_third_coordinate_in_other_units(names, third, count):
    X = PLACES.merge(pd.Series(third, name="third"), how="cross").set_axis(names, axis=1)
    blocks = opd.SpatialBlockKFold(block_size=0.5, coords=names).get_blocks(X)
    assert list(blocks) == list(np.arange(9) * count // 9)
