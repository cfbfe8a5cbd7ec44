"""Formulas as graphs of operations, which are never expanded on the way."""
