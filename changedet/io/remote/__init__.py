"""Files on servers. GDAL reads GeoTIFFs by blocks; other files are downloaded whole and checked."""
