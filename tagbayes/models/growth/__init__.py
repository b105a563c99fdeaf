"""Growth from tagged fish and otoliths."""
