"""Self-similarity of an invasion: its exponents, and the class of interaction that they show."""
