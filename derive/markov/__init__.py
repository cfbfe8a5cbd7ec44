"""Markov models with one orbit. `stages` lists the methods."""
