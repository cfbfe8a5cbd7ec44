"""The equations that lead to each result, one for each phase or for each region of the phases."""
