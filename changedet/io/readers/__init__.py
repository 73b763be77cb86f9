"""Readers describe the bands of a file or an array, and fetch their stored values."""
