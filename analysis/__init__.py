"""Comparison, scaling, sweeps, measured data and figures, for any engine's results."""
