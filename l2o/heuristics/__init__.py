"""Primal heuristics: the ways in which prices, columns and predictions become a schedule."""
