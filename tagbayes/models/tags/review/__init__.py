"""What a fit of the tag model says of itself: its summary, warnings and remedies."""
