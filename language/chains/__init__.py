"""A Markov model at given values, as phases and the moves between them."""
