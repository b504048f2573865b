"""Lines, cells and headers of text tables."""
