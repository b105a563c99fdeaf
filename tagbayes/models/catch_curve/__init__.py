"""Catch curves."""
