"""Internal: the running loop, its run log and the monitor."""
