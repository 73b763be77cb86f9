"""Files and arrays: reading them as a stack, and publishing results."""
