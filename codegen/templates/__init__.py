"""Jinja templates of the parts of a generated module."""
