"""What a run has proved so far."""

import math
from dataclasses import dataclass

from mpdist._arrays import Array, Vector


@dataclass(frozen=True, slots=True, kw_only=True)
class Certificate:
    """The best primal and dual points so far, and what they prove of the user's own problem."""

    x: Vector
    y: Vector
    objective: float
    residual: float
    #: The bound of a minimisation, and that of a maximisation.
    lower_bound: float = -math.inf
    upper_bound: float = math.inf
    #: Aᵀy, once a y has been priced.
    aty: Vector | None = None
    #: A lower estimate of the matrix's norm, which shows when Aᵀy may have vanished.
    matrix_norm: float = 0.0
    #: The constant that goes with x.
    intercept: float | None = None
    #: The terms whose sum is x, one a row.
    parts: Array | None = None
    #: The packed singular triplets of an x that is held as its factors.
    factors: Array | None = None
    #: What must be added to the gap, for constraints that x does not quite meet.
    surcharge: float = 0.0
    #: For a sum of terms, by how much of its own size a constraint is missed, if `residual` is not 0.
    violation: float = math.inf
    #: For a regression: the coefficients of its covariates, and its mean error on any rows left out.
    covariate_coef: Vector | None = None
    held_out: float | None = None
    #: The least lam at which x = 0 is optimal, if the dual point of x = 0 has been priced.
    lam_max: float | None = None
