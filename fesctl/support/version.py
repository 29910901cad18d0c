"""The release's number, below every layer that prints it."""

__version__ = "1.0.0"
