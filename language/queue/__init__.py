"""The short `[queue]` form of a model: parts and features, compiled to states and transitions."""
