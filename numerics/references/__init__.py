"""The true value of each derived quantity, from the model's rates alone."""
