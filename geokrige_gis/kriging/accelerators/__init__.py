"""Shortcuts that give a general path's answers sooner, each for the covariances that it serves."""
