"""Limits on a run, well above real use. Passing one is refused before any work starts."""

MAX_DATES = 64
MIN_WINDOW = 3
MAX_WINDOW = 31
MAX_SIDE = 500_000
MAX_PIXELS = 20_000_000_000
MIN_LOOKS = 0.01
MAX_LOOKS = 10_000.0
