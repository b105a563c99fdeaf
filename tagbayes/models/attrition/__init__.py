"""The tag attrition model of Hampton (2000)."""
