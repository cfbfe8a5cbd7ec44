"""The commands, grouped by job. `orbitq.cli` registers them."""
