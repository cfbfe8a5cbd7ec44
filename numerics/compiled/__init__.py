"""Compile the inner loops, and keep their machine code."""
