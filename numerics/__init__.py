"""Exact solvers and mpmath references. They read the model and never a derived formula."""
