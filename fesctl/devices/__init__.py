"""Internal: the wire protocol, the serial link and one driver a device."""
