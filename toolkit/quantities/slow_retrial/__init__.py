"""The limit in which the retrial rate goes to zero."""
