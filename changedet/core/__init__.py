"""What every layer shares: the stack, its grid, boxes, errors, notes, limits and signals."""
