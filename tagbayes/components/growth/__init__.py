"""Growth curves, their variation among fish, and the classes that fish grow through."""
