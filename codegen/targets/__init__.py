"""A plan as Python or as C."""
