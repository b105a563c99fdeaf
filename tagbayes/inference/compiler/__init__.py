"""An optimisation: graphs compiled once, and kept for other data and other processes."""
