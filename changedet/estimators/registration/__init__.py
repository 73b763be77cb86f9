"""Whether the content of the dates lines up, and --coregister, which makes it."""
