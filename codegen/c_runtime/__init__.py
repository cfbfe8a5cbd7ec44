"""The algorithms of `runtime` in C99. A generated source file holds the pieces that it needs, as they are."""
