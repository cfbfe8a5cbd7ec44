"""What is particular to plain M/G/1: the count of attempts since the last departure."""
