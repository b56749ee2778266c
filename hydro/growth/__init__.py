"""How far division and death take a closure's density from the cells' own."""
