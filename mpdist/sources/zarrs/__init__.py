"""Zarr arrays that others wrote."""
