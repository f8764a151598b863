"""Matrices and vectors in storage. `catalogue` lists the formats, and says how to add one."""
