"""Sampling days, solving them on many workers, and keeping the results."""
