"""Internal: trials become a detector model."""
