"""What holds at any load: the balance equations, their transforms and the moments."""
