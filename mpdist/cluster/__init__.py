"""Work on a matrix as jobs, run on threads or on Dask workers."""
