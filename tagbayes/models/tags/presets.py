"""The three forms of the tag model."""

from tagbayes.models.attrition.model import Attrition
from tagbayes.models.brownie.model import Brownie
from tagbayes.models.movement.model import Movement

__all__ = ["Attrition", "Brownie", "Movement"]
