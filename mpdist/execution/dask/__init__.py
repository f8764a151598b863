"""Running jobs on Dask workers. It is imported only once there is a client."""
