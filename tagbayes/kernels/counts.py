"""The limits that keep the likelihoods of counts finite."""

# The Poisson limit is reached to nine digits here, without dividing by zero.
LEAST_OVERDISPERSION = 1e-10
TINY = 1e-200
