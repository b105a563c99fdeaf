"""Bayesian natural and fishing mortality from fish tag releases and returns.

Rates are per year and lengths are in cm throughout.

Examples
--------
>>> import tagbayes as tb
>>> tags = tb.read_tags("skj.tag").select(region=[6, 7])  # doctest: +SKIP
>>> model = tb.Attrition(tags, size_classes=[41, 51], priors="wcpo-skipjack")  # doctest: +SKIP
>>> print(model.fit(seed=1).summary())  # doctest: +SKIP
"""

import lazy_loader

# The names are listed in __init__.pyi, and imported on first use, so that the command line starts
# without the numerical libraries.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
