"""From a posed problem to a fitted model."""
