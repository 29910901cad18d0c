"""Internal: a lab's files become signals, gait events and trials."""
