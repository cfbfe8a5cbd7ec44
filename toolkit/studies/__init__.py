"""Work that takes many solutions or runs: comparisons, searches, simulations, estimates and reports."""
