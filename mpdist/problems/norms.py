"""The norms that can be minimised."""

import numpy as np
from numpy.typing import ArrayLike

from mpdist import _checks
from mpdist._arrays import Vector
from mpdist.errors import InputError


class L1:
    """Σⱼ weightsⱼ·|xⱼ|, with one positive weight for each column, or with all weights 1."""

    def __init__(self, weights: ArrayLike | None = None) -> None:
        self.weights: Vector | None = None
        if weights is not None:
            self.weights = _checks.vector("weights", weights, None, "columns")
            if self.weights.dtype.kind == "c":
                raise InputError("weights must be real")
            if len(bad := np.flatnonzero(self.weights <= 0)):
                raise InputError(
                    f"weights[{bad[0]}] is {self.weights[bad[0]]:g}, but weights must be positive: a "
                    "free column needs aᵀy = 0 exactly, which no certificate can show in floating "
                    "point. Use a small weight"
                )

    def _arguments(self) -> dict[str, object]:
        return {"weights": self.weights}

    def __repr__(self) -> str:
        return "L1()" if self.weights is None else f"L1({len(self.weights)} weights)"
