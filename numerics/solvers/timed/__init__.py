"""The exact law of a model with general times, from the chain embedded where no timer is part-way through."""
