"""Internal: rig settings, the state machine, ramps and the safety gate. No port, thread or clock."""
