"""The exact stationary law, in doubles or to any number of digits."""
