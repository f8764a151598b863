"""Matrices and vectors in single files."""
