"""Experiments on held-out days, and their report."""
