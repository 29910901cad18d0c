"""Internal: the compiled kernels."""
