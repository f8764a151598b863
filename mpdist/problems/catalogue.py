"""The classes that a run folder may name."""

from collections.abc import Callable
from typing import Any

from mpdist.low_rank import LowRank
from mpdist.problems.basis_pursuit import BasisPursuit
from mpdist.problems.bilinear import BilinearSaddle
from mpdist.problems.composite import constraints, penalties
from mpdist.problems.composite.completion import MatrixCompletion
from mpdist.problems.composite.image import ImageDecomposition
from mpdist.problems.composite.problem import Composite
from mpdist.problems.composite.semi_separable import SemiSeparable
from mpdist.problems.composite.term import Term
from mpdist.problems.dantzig import Dantzig
from mpdist.problems.domains import Ball, Simplex, Spectahedron
from mpdist.problems.game import MatrixGame
from mpdist.problems.lasso import Lasso
from mpdist.problems.low_dim import LowDimApprox
from mpdist.problems.norms import L1, GroupL2, Nuclear, SparsePlusLowRank
from mpdist.problems.parametric import ParametricSaddle
from mpdist.problems.penalized import PenalizedRecovery
from mpdist.problems.svm import L1SVM

KINDS: dict[str, Callable[..., Any]] = {
    kind.__name__: kind
    for kind in (
        *(BasisPursuit, Dantzig, Lasso, PenalizedRecovery, L1SVM, LowDimApprox),
        *(MatrixGame, BilinearSaddle, ParametricSaddle, Ball, Simplex, Spectahedron),
        *(L1, GroupL2, Nuclear, SparsePlusLowRank),
        *(Composite, SemiSeparable, MatrixCompletion, ImageDecomposition, LowRank),
    )
} | {
    f"terms.{name}": kind
    for module in (constraints, penalties)
    for name, kind in vars(module).items()
    if isinstance(kind, type) and issubclass(kind, Term)
}
