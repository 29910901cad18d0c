"""Internal: gait from a frontal video. Frames -> silhouettes -> the walk -> cadence and the papers' models."""
