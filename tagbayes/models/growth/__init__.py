"""Growth from tagged fish and otoliths."""

from tagbayes.models.growth.model import Growth

__all__ = ["Growth"]
