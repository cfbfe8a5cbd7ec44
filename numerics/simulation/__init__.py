"""Simulate any model, event by event."""
