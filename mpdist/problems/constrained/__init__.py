"""The least norm under a bound on the misfit."""
