"""Tag cohort analysis."""
