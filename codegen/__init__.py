"""Formulas -> source text, and its validation."""
