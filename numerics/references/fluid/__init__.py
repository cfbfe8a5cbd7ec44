"""Fluid limits and their Gaussian corrections, read from the transitions at a huge size."""
