"""Files on servers: read through GDAL, with retries, and never cut short in silence."""
