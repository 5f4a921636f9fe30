"""Maps of points, grids and polygons."""
