"""The model language: text -> expressions -> `Model` -> `Chain`. It loads no SymPy."""
