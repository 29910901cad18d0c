"""The board's C core on a test bench: compiled for this machine, or for a Cortex-M7 under QEMU."""
