"""A module or folder for each command: its options, and the order of its stages."""
