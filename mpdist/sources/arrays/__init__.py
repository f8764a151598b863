"""Matrices that are objects of another library: NumPy, SciPy or Dask."""
