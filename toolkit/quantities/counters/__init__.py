"""Quantities of models with several counters, and of large systems."""
