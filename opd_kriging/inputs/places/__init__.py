"""Where the rows are: coordinates, their names and dates, geometry and CRS logic."""
