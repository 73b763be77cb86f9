"""From evidence to a mask: the unchanged class, thresholds, smoothing and regions."""
