"""The whole job with no hardware."""
