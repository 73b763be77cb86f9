"""Connected regions of changed pixels: their pieces, totals and outlines."""
