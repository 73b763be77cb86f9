"""Judging a date against the past of each place."""
