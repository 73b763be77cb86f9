"""Limits on a run, well above real use. Passing one is refused before any work starts."""

MAX_DATES = 1000
MIN_WINDOW = 3
MAX_WINDOW = 31
MAX_SIDE = 500_000
MAX_PIXELS = 20_000_000_000
MIN_LOOKS = 0.05
MAX_LOOKS = 1000.0
MAX_FITTED_LOOKS = 500.0
MAX_VARIOGRAM_DISTANCE = 32.0
MIN_TILE = 16
