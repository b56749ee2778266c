"""Speed, memory and long statistical checks. Run `python -m benchmarks`."""
