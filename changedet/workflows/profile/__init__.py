"""``profile``: the places to measure, and their backscatter on every date."""
