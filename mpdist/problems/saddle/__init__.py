"""Saddle-point problems, and the form in which Mirror Prox takes any problem."""
