"""Several models and likelihoods, fitted together."""
