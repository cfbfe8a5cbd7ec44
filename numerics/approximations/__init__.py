"""Laws and bounds that are built from a few numbers."""
