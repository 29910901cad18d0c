"""Internal: activity recognition from an accelerometer."""
