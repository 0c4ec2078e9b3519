"""Rasters, and the grids to predict on."""
