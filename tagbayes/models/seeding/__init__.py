"""Reporting rates from seeded tags or high-reward tags."""
