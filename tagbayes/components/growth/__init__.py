"""Growth curves, their variation among fish, and the classes that fish grow through."""

# The package's own curves take their names before a user's can.
from tagbayes.components.growth import curves  # noqa: F401
