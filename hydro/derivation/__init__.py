"""From the master equation to closed lattice equations and PDEs, in exact arithmetic."""
