"""How far a closure's density may be from the cells' own. `judge` gives the warnings of it."""
