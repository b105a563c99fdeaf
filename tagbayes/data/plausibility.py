"""The review of tag data for what is unlikely to be true, made after reading and selection."""

from tagbayes.data.screening import mixed_species
from tagbayes.data.tags import TagData


def review_tags(tags: TagData) -> list[str]:
    """Return every warning about some tag data, beginning with those of their reading."""
    return [*tags.warnings, *mixed_species(tags)]
