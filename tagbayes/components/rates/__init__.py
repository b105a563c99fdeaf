"""Rates as formulas: their parsing, their design on a grid, and their PyMC variables."""
