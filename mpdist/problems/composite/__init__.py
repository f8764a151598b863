"""Sums of terms f(Bx + c), and the ready-made problems that are such sums."""
