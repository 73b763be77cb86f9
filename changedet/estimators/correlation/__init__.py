"""The correlation of intensities between dates: ``ple``, ``ml`` and ``moments``."""
