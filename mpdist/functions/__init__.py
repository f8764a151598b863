"""Each loss, penalty and set, once: its value, prox mapping, conjugate and dual norm.

A file holds one of them, with the public term that stands for it.
"""
