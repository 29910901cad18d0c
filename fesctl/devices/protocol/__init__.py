"""The board's wire protocol, with no I/O. docs/protocol.md describes it."""
