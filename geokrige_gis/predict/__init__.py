"""From a fitted model to bands and columns, on grids, points and polygons."""
