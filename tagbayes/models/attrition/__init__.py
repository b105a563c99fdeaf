"""The tag attrition model of Hampton (2000), in continuous time."""
