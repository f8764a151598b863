"""Zarr arrays that others wrote."""

#: A folder is a Zarr store if it holds one of these.
METADATA_FILES = ("zarr.json", ".zarray", ".zgroup")
