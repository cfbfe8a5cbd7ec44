"""The algorithms of generated modules. They need only NumPy and SciPy, and `compiled` and `tape` need Numba.

The catalogue's modules import them. A user's module gets a copy of the definitions that it uses, each renamed
with an underscore in front. So a name at the top level here must be unique in the whole package, and must not also be
the name of a method or of a library's keyword.
"""
