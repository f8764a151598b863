"""Distances, their prox mappings, and sampling. The sets and norms come from `functions`."""
