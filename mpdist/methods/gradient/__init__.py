"""The primal, dual and fast gradient methods."""
