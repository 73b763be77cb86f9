"""What a user lays over the images: areas, truth and zones, as rasters or vectors."""
