import numpy as np
import pyproj
import pytest

from opd_kriging.inputs.places.crs import (
    is_geographic,
    is_plain_degrees,
    nearest_turn,
    same_crs,
    to_degrees,
    transform_points,
)

ROTATED = "+proj=ob_tran +o_proj=longlat +o_lat_p=39.25 +o_lon_p=0 +lon_0=18 +datum=WGS84"
BOUND = "+proj=longlat +ellps=intl +towgs84=-87,-98,-121"
RADIANS = (
    'GEOGCS["WGS 84 in radians",DATUM["WGS_1984",SPHEROID["WGS 84",6378137,298.257223563]],'
    'PRIMEM["Greenwich",0],UNIT["radian",1]]'
)


@pytest.mark.parametrize("crs", [4326, 4979, 4807, "EPSG:4326+5773", ROTATED, BOUND, RADIANS])
def test_geographic_systems(crs):
    assert is_geographic(crs)
    assert is_geographic(pyproj.CRS(crs).to_wkt())


@pytest.mark.parametrize(
    "crs", [28992, 7415, 4978, "+proj=utm +zone=31 +ellps=intl +towgs84=-87,-98,-121"]
)
def test_other_systems(crs):
    assert not is_geographic(crs)
    np.testing.assert_array_equal(to_degrees([[100, 50]], crs), [[100, 50]])


def test_angles_become_degrees_and_heights_stay():
    points = np.array([[100.0, 50.0, 7.0]])
    np.testing.assert_array_equal(to_degrees(points, 4807), [[90, 45, 7]])
    np.testing.assert_allclose(to_degrees([[np.pi, np.pi / 4]], RADIANS), [[180, 45]])
    np.testing.assert_array_equal(to_degrees(points, pyproj.CRS(4326).to_wkt("WKT1_ESRI")), points)


def test_the_order_of_axes_is_no_difference():
    assert same_crs(4326, "OGC:CRS84")
    assert not same_crs(32631, 23031)


@pytest.mark.parametrize("other", [4326, 32631, 4807, ROTATED])
def test_radians_are_radians_in_both_directions(other):
    degrees = np.array([[3.0, 50.0], [4.0, 51.0]])
    there = transform_points(degrees, 4326, other)
    np.testing.assert_allclose(transform_points(np.radians(degrees), RADIANS, other), there)
    np.testing.assert_allclose(transform_points(there, other, RADIANS), np.radians(degrees), 1e-6)


def test_grads_count_from_paris():
    np.testing.assert_allclose(transform_points([[0, 50]], 4807, 4275), [[2.33722917, 45]])


def test_heights_change_unit_and_may_be_missing():
    points = np.array([[583e3, 4507e3, 1200.0], [583e3, 4507e3, np.nan]])
    feet = transform_points(points, "EPSG:26918+5703", "EPSG:2263+6360")
    np.testing.assert_allclose(feet[:, 2], [3937, np.nan])
    np.testing.assert_allclose(feet[:, :2], transform_points(points[:, :2], 26918, 2263))
    assert points[0, 2] == 1200
    np.testing.assert_array_equal(transform_points(points, None, 2263), points)


def test_plain_degrees():
    assert all(map(is_plain_degrees, [4326, 4979, 4230, "EPSG:4326+5773", BOUND]))
    assert not any(map(is_plain_degrees, [28992, 4807, 4813, ROTATED, RADIANS]))


def test_the_nearest_turn():
    np.testing.assert_array_equal(nearest_turn(np.array([260, -90]), -100, 4326), [-100, -90])
    np.testing.assert_allclose(nearest_turn(np.array([-190]), 190, 4807), [210])
