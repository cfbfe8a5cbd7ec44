"""The model language: text -> expressions -> `Model` -> `Chain`. Loads no SymPy."""
