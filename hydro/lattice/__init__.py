"""Lattices as data, finite grids of them, and their symmetries."""
