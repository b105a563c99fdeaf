"""The models: each a description of data and settings that builds a PyMC model."""
