"""The data of a stock assessment, and its readers."""
