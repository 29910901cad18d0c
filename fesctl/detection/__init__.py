"""Internal: frame timing, the model file and the Detector."""
