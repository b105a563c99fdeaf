"""The tag model: returns from releases, by period, region, fleet and fate."""
