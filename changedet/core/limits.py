"""Limits on a run, well above real use. Passing one is refused before any work starts."""

MAX_DATES = 1000

# In pixels.
MIN_WINDOW = 3
MAX_WINDOW = 31
MIN_TILE = 16
MAX_SIDE = 500_000
MAX_PIXELS = 20_000_000_000
MAX_VARIOGRAM_DISTANCE = 32.0

# The equivalent number of looks: as given by the user, and as found by ``fit series``.
MIN_LOOKS = 0.05
MAX_LOOKS = 1000.0
MAX_FITTED_LOOKS = 500.0
