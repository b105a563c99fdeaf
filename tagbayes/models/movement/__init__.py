"""Movement among regions, from tags alone."""
