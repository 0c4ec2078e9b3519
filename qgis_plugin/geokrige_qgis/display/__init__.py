"""How results and messages are shown in QGIS."""
