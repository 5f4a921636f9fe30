import numpy as np
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st

from opd_kriging.geo.areas.discretisation import cut, polygonal, steps_for
from opd_kriging.geo.rasters.lattice import matrix_of_points

corners = st.lists(st.tuples(st.integers(-40, 40), st.integers(-40, 40)), min_size=3, max_size=12)


@given(corners, st.sampled_from([1.0, 4.0, 7.3, 500.0]))
def test_pieces_keep_the_area_and_centroid_of_any_polygon(ring, step):
    # Whole numbers put edges on the lattice, and a tangled ring makes holes and several parts.
    shapes = polygonal(np.array([shapely.make_valid(shapely.Polygon([*ring, (50, 3), (50, 50)]))]))
    if not shapes[0].area:
        return
    _, points, areas, _ = cut(shapes, np.zeros((1, 2)), np.array([step]))
    assert areas.sum() == pytest.approx(shapes[0].area, rel=1e-6)
    np.testing.assert_allclose(
        areas @ points / areas.sum(), shapes[0].centroid.coords[0], atol=1e-5
    )
    assert len(np.unique(np.floor(points / step), axis=0)) == len(points)


def test_a_sliver_and_distant_parts_get_a_few_hundred_points_at_most():
    sliver = shapely.Polygon([(0, 0), (1e4, 1e4), (1e4, 1e4 + 1e-3)])
    islands = shapely.MultiPolygon(
        [shapely.box(0, 0, 1, 1), shapely.box(1e6, 1e6, 1e6 + 1, 1e6 + 1)]
    )
    shapes = np.array([sliver, islands])
    owners, _, areas, _ = cut(shapes, np.full((2, 2), -0.3), steps_for(shapes, np.full(2, 64)))
    np.testing.assert_allclose(np.bincount(owners, areas), [5, 2], rtol=1e-5)
    assert all(32 < count < 400 for count in np.bincount(owners))


def test_a_lattice_is_told_from_scattered_points(meuse):
    matrix = matrix_of_points(meuse.grid[["x", "y"]].to_numpy(float))
    np.testing.assert_allclose(matrix, [[40, 0, 178_440], [0, 40, 329_600]])
    assert matrix_of_points(meuse.data[["x", "y"]].to_numpy(float)) is None
    whole_metres = np.unique(np.random.default_rng(0).integers(300, size=(2000, 2)), axis=0)
    assert matrix_of_points(whole_metres.astype(float)) is None
    assert matrix_of_points(np.array([[0.0, 0], [1, 0], [2, 0]])) is None


@given(corners, st.sampled_from([1.0, 4.0, 7.3]), st.sampled_from([0.0, 0.3, 5e6]))
def test_each_piece_is_the_intersection_that_geos_finds(ring, step, origin):
    shape = polygonal(np.array([shapely.make_valid(shapely.Polygon([*ring, (50, 3), (50, 50)]))]))[
        0
    ]
    if not shape.area:
        return
    shapes = np.array([shape, shape.reverse()])
    owners, points, areas, cells = cut(shapes, np.full((2, 2), origin), np.full(2, step))
    low = origin + cells[::7] * step
    expected = shapely.intersection(shape, shapely.box(*low.T, *(low + step).T))
    np.testing.assert_allclose(areas[::7], shapely.area(expected), atol=1e-6)
    solid = areas[::7] > 1e-3
    centroids = shapely.get_coordinates(shapely.centroid(expected[solid]))
    np.testing.assert_allclose(points[::7][solid], centroids, atol=1e-4)
    np.testing.assert_allclose(np.bincount(owners, areas), shape.area, rtol=1e-6)
