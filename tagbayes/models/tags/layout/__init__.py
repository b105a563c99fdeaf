"""The data, formulas and priors of a tag model, checked and arranged without PyMC."""
