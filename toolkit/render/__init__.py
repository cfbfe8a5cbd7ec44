"""Results as JSON, and as blocks that the terminal, reports and notebooks all show."""
