"""What a sample of a scene tells: its units, its fill and any shift between dates."""
