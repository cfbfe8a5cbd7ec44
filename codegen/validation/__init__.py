"""Compare a generated module with mpmath references, which share no formula with it."""
