"""Whole problems and results, to and from files."""
