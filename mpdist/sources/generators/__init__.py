"""Matrices whose entries are computed, and never stored."""
