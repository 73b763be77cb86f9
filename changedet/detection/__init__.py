"""From evidence to a mask, and from a mask to regions."""
