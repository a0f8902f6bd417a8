"""Dantzig-Wolfe decomposition by unit: pricing, the column pool, the master and their loop."""
