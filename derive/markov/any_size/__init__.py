"""Formulas for every value of a parameter that sizes the state space, such as the number of servers."""
