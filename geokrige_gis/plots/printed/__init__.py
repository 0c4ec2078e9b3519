"""Pages for a client: maps with their legends, and tables of polygons."""
