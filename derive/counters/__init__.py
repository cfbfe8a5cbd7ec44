"""Markov models with several open-ended counters."""
