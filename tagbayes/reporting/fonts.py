"""The key to a figure's numbered labels."""

from tagbayes.reporting.labels import key_to

__all__ = ["key_to"]
