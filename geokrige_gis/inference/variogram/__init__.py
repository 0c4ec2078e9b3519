"""Empirical variograms, and the classical fit to them."""
