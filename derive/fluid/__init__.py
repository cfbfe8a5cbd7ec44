"""Fluid limits and their Gaussian corrections: slow retrials with several counters, and large systems."""
