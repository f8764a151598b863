"""The one solve loop, and what keeps a run alive between drivers."""
