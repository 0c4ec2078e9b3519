"""Layers of points and polygons, from any source."""
