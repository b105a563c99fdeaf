"""The parts that models are made of: rates, priors, growth, tag loss and likelihoods."""
