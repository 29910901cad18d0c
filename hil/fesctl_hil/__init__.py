"""Internal: virtual devices, fault injection and the HIL scenarios."""
