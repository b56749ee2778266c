"""What every engine shares: rule, geometry, start, closure, problem and result."""
