"""The exponential variogram of an image."""
