"""General times, by the method of supplementary variables."""
