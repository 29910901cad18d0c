"""Internal: draws 3-D keypoints as a body in a corridor, so that a video has a known answer."""
