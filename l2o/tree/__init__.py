"""Branch and bound on how many like units are on, over the LP of the whole problem."""
