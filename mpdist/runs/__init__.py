"""All that touches a run folder: its record, checkpoints, lease and result."""
