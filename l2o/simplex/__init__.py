"""A dual simplex method for LPs that are solved thousands of times, with a few bounds changed.

A node of a search needs only some dozens of pivots, each of which touches a small part of the
matrix. HiGHS spends many times longer setting up such a solve than this one takes in all.
Nothing rests on its accuracy: a bound is recomputed from its duals, and holds whatever they are.
"""
