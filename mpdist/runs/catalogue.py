"""The classes that a run folder may name: the public problems and batches, and no others."""

from typing import Any

from mpdist import terms
from mpdist.functions.public.domains import Ball, Simplex, Spectahedron
from mpdist.functions.public.norms import L1, GroupL2, Nuclear, SparsePlusLowRank
from mpdist.low_rank import LowRank
from mpdist.methods.registry import METHODS
from mpdist.problems.batches import Many, Sweep
from mpdist.problems.composite.completion import MatrixCompletion
from mpdist.problems.composite.image import ImageDecomposition
from mpdist.problems.composite.problem import Composite
from mpdist.problems.composite.semi_separable import SemiSeparable
from mpdist.problems.constrained.basis_pursuit import BasisPursuit
from mpdist.problems.constrained.dantzig import Dantzig
from mpdist.problems.regularised.covariates import Covariates
from mpdist.problems.regularised.lasso import Lasso
from mpdist.problems.regularised.penalized import PenalizedRecovery
from mpdist.problems.regularised.validation import Validation
from mpdist.problems.saddle.bilinear import BilinearSaddle
from mpdist.problems.saddle.game import MatrixGame
from mpdist.problems.saddle.low_dim import LowDimApprox
from mpdist.problems.saddle.parametric import ParametricSaddle
from mpdist.problems.saddle.svm import L1SVM
from mpdist.runs.recipes import kind_name

KINDS: dict[str, type[Any]] = {
    kind_name(kind): kind
    for kind in (
        *(BasisPursuit, Dantzig, Lasso, PenalizedRecovery, L1SVM, LowDimApprox),
        *(MatrixGame, BilinearSaddle, ParametricSaddle, Ball, Simplex, Spectahedron),
        *(L1, GroupL2, Nuclear, SparsePlusLowRank),
        *(Composite, SemiSeparable, MatrixCompletion, ImageDecomposition, LowRank),
        *(Covariates, Many, Sweep, Validation),
        # The functions of a Custom term are not stored.
        *(getattr(terms, name) for name in terms.__all__ if name != "Custom"),
    )
}
METHOD_KINDS: dict[str, type[Any]] = {kind_name(kind): kind for kind in METHODS.values()}


def public_name(problem: object) -> str:
    """That of the public class that it is, or derives from."""
    return next(
        name for kind in type(problem).__mro__ if KINDS.get(name := kind_name(kind)) is kind
    )
