"""From X and y to coordinates, a design matrix and values; messages about bad data."""
