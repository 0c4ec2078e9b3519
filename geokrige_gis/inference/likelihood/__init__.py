"""Likelihoods, their maxima, and how well those are determined."""
