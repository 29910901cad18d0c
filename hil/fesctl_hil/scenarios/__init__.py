"""The scenario suite of `fesctl hil test`: faults are injected, and the pulses that were delivered are judged."""
