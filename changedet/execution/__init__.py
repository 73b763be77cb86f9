"""Tiles, the memory plan, workers and scratch files."""
