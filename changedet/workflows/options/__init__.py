"""The options of the commands, each declared and checked once."""
