"""Run before each notebook of the site, so that a warning is shown without a temporary path."""

import warnings

warnings.formatwarning = lambda message, category, *_: f"{category.__name__}: {message}\n"
