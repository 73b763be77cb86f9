"""What a sample of the pixels tells: units, fill, looks and shift."""
