"""The papers' test instances."""
