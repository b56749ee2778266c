"""Compiled systems of ODEs on a grid, their time integration and their steady states."""
