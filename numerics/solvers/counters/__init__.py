"""The exact law and the stability of Markov models with several open-ended variables."""
