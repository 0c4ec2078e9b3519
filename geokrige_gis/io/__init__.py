"""Files and coordinate reference systems: layers, tables, grids, writers and the model file."""
