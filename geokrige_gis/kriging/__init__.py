"""Prediction from a known model: the system, neighbourhoods, tiles and blocks."""
