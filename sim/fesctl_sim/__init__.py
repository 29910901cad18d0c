"""Internal: the synthetic nerve, replay, scoring and the study."""
