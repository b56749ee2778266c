"""What every engine shares: rule, lattice, geometry, problem and result."""
