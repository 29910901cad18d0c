"""A synthetic sciatic nerve, and what stimulation adds to a recording."""
