"""Compiled routines for one unit, shared by the matrix builder, pricing and the heuristics."""
