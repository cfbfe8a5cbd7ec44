"""The single-server retrial queue with a general service time, after Falin, Rodrigo and Vazquez (1994)."""
