# It runs in the Python of QGIS.
collect_ignore = ["qgis_ids.py"]
