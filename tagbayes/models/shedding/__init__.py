"""Tag shedding from double-tagged fish."""

from tagbayes.models.shedding.model import Shedding

__all__ = ["Shedding"]
