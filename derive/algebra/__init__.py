"""Exact arithmetic for the derivations: rational functions, series, elimination and printing."""
