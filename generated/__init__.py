"""Evaluators of the catalogue models. They need only NumPy and SciPy; `make generated` rewrites them."""
