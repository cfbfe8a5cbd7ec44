"""The limit in which the load rises to 1, and the tail."""
