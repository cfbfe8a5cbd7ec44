"""The law of the orbit, its moments and the model's measures."""
