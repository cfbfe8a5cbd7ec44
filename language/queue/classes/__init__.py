"""A `[queue]` with several classes of customers, which share the servers in their order of priority."""
