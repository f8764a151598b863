"""The native store: A and Aᵀ in raw, checksummed panels of a Zarr v3 group."""
