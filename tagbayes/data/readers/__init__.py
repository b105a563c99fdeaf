"""One reader for each format and layout of tag data."""
