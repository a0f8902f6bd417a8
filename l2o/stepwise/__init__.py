"""Dispatching each step apart from the others: far quicker than the LP, and blind only to ramps."""
