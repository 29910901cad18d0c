"""Internal: gait parameters from frontal video."""
