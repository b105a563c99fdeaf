"""NUTS, Laplace and maximum likelihood for any PyMC model, and their diagnostics."""
