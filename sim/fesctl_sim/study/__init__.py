"""Internal: the comparisons of Chu et al. 2013, cross-validated on any trial list."""
