"""The tag attrition model of Hampton (2000)."""

from tagbayes.models.attrition.model import Attrition

__all__ = ["Attrition"]
