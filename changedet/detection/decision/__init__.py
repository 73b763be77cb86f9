"""From evidence to a mask: seeds that are beyond doubt, and the outlines around them."""
