"""The model language and every symbolic method. Internal: the public names are in `orbitq`."""
