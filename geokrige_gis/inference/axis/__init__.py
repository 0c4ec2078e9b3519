"""Fitting, choosing and checking a model in time or depth."""
