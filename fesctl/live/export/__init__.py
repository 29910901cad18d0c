"""Internal: a run log as CSV, MAT or NWB."""
