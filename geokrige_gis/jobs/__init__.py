"""Whole jobs, files in and files out. The command line and QGIS call these and nothing else."""
