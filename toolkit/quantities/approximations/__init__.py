"""The approximate laws, their distances from the exact one, and the bounds on a loss."""
