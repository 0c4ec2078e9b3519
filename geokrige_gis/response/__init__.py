"""From the field to what is measured: the trend, transforms and counts."""
