"""Every symbolic method, in a folder for each family of models. The public names are in `orbitq`."""
