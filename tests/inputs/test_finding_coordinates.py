"""Which columns are the coordinates, and what is said when that is in doubt."""

import numpy as np
import pandas as pd
import pytest

from opd_kriging import LogGaussianOPDRegressor as Regressor
from opd_kriging.inputs.layout import learn_layout
from opd_kriging.inputs.places.names import named_pairs

from ..surveys import PUBLISHED


def table(*names):
    cells = np.random.default_rng(0).uniform(1, 80, (6, len(names)))
    return pd.DataFrame(cells, columns=list(names))


def learn(X, coords="auto", covariates=None):
    return learn_layout(X, coords, covariates, "from_dtype", "auto")[0]


PLANE = [
    ("utm_x", "utm_y"),
    ("XCOO", "YCOO"),
    ("Easting (m)", "Northing (m)"),
    ("Easting__m_", "Northing__m_"),
    ("Easting [km]", "Northing"),
    ("POINT_X", "POINT_Y"),
    ("xCoordinate", "yCoordinate"),
    ("X_UTM33N", "Y_UTM33N"),
    ("UTM_E", "UTM_N"),
    ("remainder__x_m", "remainder__y_m"),
]
SPHERE = [
    ("LONG_DEG", "LAT_DEG"),
    ("decimalLongitude", "decimalLatitude"),
    ("dec_long_va", "dec_lat_va"),
    ("Longitude (°E)", "Latitude (°N)"),
    ("lon_wgs84", "lat_wgs84"),
    ("Site Lon.", "Site Lat."),
    ("ActivityLocation/LongitudeMeasure", "ActivityLocation/LatitudeMeasure"),
    ("LONGITUD", "LATITUD"),
    ("Längengrad", "Breitengrad"),
    ("经度", "纬度"),
]


@pytest.mark.parametrize(("east", "north"), PLANE + SPHERE)
def test_decorated_names(east, north):
    layout = learn(table("Y", north, "latency", "x_std", east, "long_term"))
    assert layout.coords == [east, north]
    assert layout.metric == ("euclidean" if (east, north) in PLANE else "geographic")
    assert learn(table(north, east), coords=[north, east]).coords == [east, north]


@pytest.mark.parametrize(
    "names",
    [
        ("latency", "long_term"),
        ("x_std", "y_std"),
        ("X_COORD", "Y"),
        ("E", "N"),
        ("E_30", "N_30"),
        ("eastness", "northness"),
        ("lat_error_m", "lon_error_m"),
        ("lat_km", "lon_km"),
        ("max", "may"),
        ("late", "lone"),
    ],
)
def test_names_that_only_resemble_coordinates(names):
    assert named_pairs(names) == []


def test_yttrium_beside_x_and_y():
    assert learn(table("Y", "x", "y")).coords == ["x", "y"]
    with pytest.raises(ValueError, match="if 'Y' is something else"):
        learn(table("a", "b", "Y"))


@pytest.mark.parametrize("first", [("x", "y"), ("Xloc", "Yloc"), ("Xrot", "Yrot")])
def test_a_second_pair_is_pointed_out(first):
    X = table(*first, "LAT_DEG", "LONG_DEG")
    with pytest.warns(UserWarning, match=r"\['LONG_DEG', 'LAT_DEG'\] become covariates"):
        assert learn(X).coords == list(first)
    assert learn(X, covariates=[]).coords == list(first)


def test_two_decorated_pairs_with_nothing_to_choose_between_them():
    with pytest.raises(ValueError, match="more than one pair"):
        learn(table("ph", "utm_x", "utm_y", "LAT_DEG", "LONG_DEG"))


def test_decorated_degrees_that_are_not_degrees_stay_plane():
    with pytest.warns(UserWarning, match="goes beyond ±360"):
        assert learn(1000 * table("lon_coord", "lat_coord")).metric == "euclidean"


@pytest.mark.parametrize("names", [("a",), ("a", "b"), ("a", "b", "c")])
def test_named_columns_taken_by_position_warn(names):
    with pytest.warns(UserWarning, match="taken as plane coordinates"):
        learn(table(*names))
    learn(table(*names), coords=names[:2])
    learn(table(*names).to_numpy())


@pytest.mark.parametrize("name", ["z", "Depth (m)", "WELL_DEPTH", "depth_cm", "ZCOO"])
def test_a_depth_that_becomes_a_covariate_by_default_warns(name):
    X = table("x", "y", name, "z_score", "Zn")
    with pytest.warns(UserWarning, match="becomes a covariate by default") as caught:
        learn(X)
    assert [f"coords={['x', 'y', name]}" in str(item.message) for item in caught] == [True]
    learn(X, covariates=[name])
    learn(X, coords=["x", "y", name])


@pytest.mark.parametrize("levels", [["x", "y"], ["y", "soil", "x"], ["y"]])
@pytest.mark.parametrize("coords", ["auto", ["x", "y"]])
def test_coordinates_in_the_index(meuse, published, levels, coords):
    model = Regressor(coords=coords, covariates=published.covariates_, **PUBLISHED)
    model.fit(meuse.data.set_index(levels), meuse.target)
    expected, cells = published.predict(meuse.grid[:50]), meuse.grid[:50].set_index(levels)
    np.testing.assert_array_equal(model.predict(meuse.grid[:50]), expected)
    np.testing.assert_array_equal(model.predict(cells), expected)
    np.testing.assert_array_equal(published.predict(cells), expected)


def test_an_index_and_no_columns():
    X = table("lat", "lon")
    layout = learn(X.set_index(["lat", "lon"]))
    found = layout.sites(layout.align(X.set_index(["lon", "lat"])))
    np.testing.assert_array_equal(found, X[["lon", "lat"]])


@pytest.mark.parametrize("names", [["boylam", "enlem"], ["X", "Y"], [0, 1]])
def test_values_that_could_be_degrees_under_other_names(names):
    values = np.random.default_rng(0).uniform([-160, 62], [-145, 68], (20, 2))
    X = pd.DataFrame(values, columns=names)
    with pytest.warns(UserWarning, match="could be degrees.*metric='geographic'"):
        learn(X, coords=names)
    for metric in ("geographic", "euclidean"):
        assert learn_layout(X, names, None, "from_dtype", metric)[0].metric == metric
    for plane in (X - X.min(), X * 1000, X.round()):
        learn(plane, coords=names)
    for plain in (["easting", "northing"], ["x_km", "y_km"]):
        learn(X.set_axis(plain, axis=1))
