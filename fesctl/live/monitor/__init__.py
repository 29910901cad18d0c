"""Internal: the live view. The run sends it datagrams, and takes nothing from it but "stop"."""
