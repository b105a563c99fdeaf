"""Validated tag data, its binning, and one reader a format."""
