"""Predicting samples that were left out, and the verdict that follows."""
