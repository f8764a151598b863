"""Basis pursuit with the ℓ2 fit, from products alone."""
