"""Internal: thin commands. Each imports its work inside the function, which keeps `--help` fast."""
