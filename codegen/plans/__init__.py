"""What a generated module will hold, for each family of models."""
