"""Straight-line programs, their interpreter and their machine code."""
