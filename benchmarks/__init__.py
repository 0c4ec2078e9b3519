"""Measurements of speed, memory and statistical accuracy. Run each module with `python -m benchmarks.NAME`."""
