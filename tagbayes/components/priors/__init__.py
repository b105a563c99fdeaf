"""Priors in the terms that users say them, the library of published ones, and their variables."""
