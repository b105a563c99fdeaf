"""Bringing a fit that was saved in an earlier format up to the present one.

Nothing else in the package knows of earlier formats.
"""

from tagbayes.results.migrations.steps import migrate

__all__ = ["migrate"]
