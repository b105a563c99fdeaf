"""The results of a fit: estimates, summary and file."""
