"""Fitted models, and everything that they can do."""
