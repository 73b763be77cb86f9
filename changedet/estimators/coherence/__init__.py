"""The interferometric coherence of complex dates, with local fringes removed."""
