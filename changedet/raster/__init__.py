"""Files: opening, units, grids, truth and publishing."""
