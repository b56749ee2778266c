"""What is kept on disk between runs: derived values and compiled kernels."""
