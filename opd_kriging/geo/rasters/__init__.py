"""What a raster says of itself, and the geometry of its cells. Nothing here knows of a model."""
