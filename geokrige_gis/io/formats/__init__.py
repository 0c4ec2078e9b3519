"""What ZIP archives, shapefiles and GeoPackages need beyond GDAL's reading and writing."""
