"""Tag shedding from double-tagged fish."""
