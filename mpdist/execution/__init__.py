"""Work on a matrix as jobs: planned, and run on threads or on Dask workers."""
