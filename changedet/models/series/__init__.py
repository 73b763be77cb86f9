"""A series of dates whose correlation decays with the lag."""
