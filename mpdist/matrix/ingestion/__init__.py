"""Writing a native store."""
