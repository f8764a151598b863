"""What a method shows a sum of terms."""

from typing import NamedTuple

from mpdist._arrays import Vector


class Candidate(NamedTuple):
    x: Vector
    #: The arguments of the terms at x, their dual variables, and Σ Bᵢᵀyᵢ.
    z: Vector
    y: Vector
    g: Vector
    #: The sizes of the columns, unless they are about equal.
    sizes: Vector | float = 1.0
