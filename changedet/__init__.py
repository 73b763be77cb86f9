"""Per-pixel SAR change detection by pairwise likelihood."""
