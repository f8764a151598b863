"""Matrices of 0, 1, 2 and missing, such as genotypes, at 2 bits an entry."""
