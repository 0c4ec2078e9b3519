"""Means over cells and polygons."""
