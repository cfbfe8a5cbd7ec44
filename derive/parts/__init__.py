"""Results in named parts: short chains of definitions, as a paper prints them."""
