"""Installing the engine: a Python, pinned libraries by uv, and compiled kernels, all inside the QGIS profile."""
