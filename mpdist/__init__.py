"""Certified ℓ1 minimisation for matrices too big for memory.

The names in `__all__` are the whole public interface. Other submodules are private.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from mpdist.errors import InputError, NotSolvedWarning, StoreError, StoreWarning
from mpdist.low_rank import LowRank
from mpdist.result import Progress, Result, Status
from mpdist.solve import resume, solve, sweep

if TYPE_CHECKING:
    from mpdist import terms
    from mpdist.matrix.ingestion.ingest import ingest
    from mpdist.matrix.matrix import Matrix
    from mpdist.matrix.opening import open_matrix
    from mpdist.methods.composite.options import PAPC, CoMP, SemiMP
    from mpdist.methods.dmp import DMP
    from mpdist.methods.gradient import DualGradient, FastGradient, PrimalGradient
    from mpdist.methods.smp import SA, SMP
    from mpdist.methods.working_set.options import WorkingSet
    from mpdist.problems.basis_pursuit import BasisPursuit
    from mpdist.problems.bilinear import BilinearSaddle
    from mpdist.problems.composite.completion import MatrixCompletion
    from mpdist.problems.composite.image import ImageDecomposition
    from mpdist.problems.composite.problem import Composite
    from mpdist.problems.composite.semi_separable import SemiSeparable
    from mpdist.problems.dantzig import Dantzig
    from mpdist.problems.domains import Ball, Simplex, Spectahedron
    from mpdist.problems.game import MatrixGame
    from mpdist.problems.lasso import Lasso
    from mpdist.problems.low_dim import LowDimApprox
    from mpdist.problems.norms import L1, GroupL2, Nuclear, SparsePlusLowRank
    from mpdist.problems.parametric import ParametricSaddle
    from mpdist.problems.penalized import PenalizedRecovery
    from mpdist.problems.svm import L1SVM
    from mpdist.sources.generators.formula import generated
    from mpdist.sources.generators.rank_one import rank_one

__version__ = "0.2.0"

__all__ = [
    "DMP",
    "L1",
    "L1SVM",
    "PAPC",
    "SA",
    "SMP",
    "Ball",
    "BasisPursuit",
    "BilinearSaddle",
    "CoMP",
    "Composite",
    "Dantzig",
    "DualGradient",
    "FastGradient",
    "GroupL2",
    "ImageDecomposition",
    "InputError",
    "Lasso",
    "LowDimApprox",
    "LowRank",
    "Matrix",
    "MatrixCompletion",
    "MatrixGame",
    "NotSolvedWarning",
    "Nuclear",
    "ParametricSaddle",
    "PenalizedRecovery",
    "PrimalGradient",
    "Progress",
    "Result",
    "SemiMP",
    "SemiSeparable",
    "Simplex",
    "SparsePlusLowRank",
    "Spectahedron",
    "Status",
    "StoreError",
    "StoreWarning",
    "WorkingSet",
    "generated",
    "ingest",
    "open_matrix",
    "rank_one",
    "resume",
    "solve",
    "sweep",
    "terms",
]

# Loaded on first use, so that `import mpdist` costs neither numba nor Dask.
_LAZY = {
    "Ball": "problems.domains",
    "BasisPursuit": "problems.basis_pursuit",
    "BilinearSaddle": "problems.bilinear",
    "CoMP": "methods.composite.options",
    "Composite": "problems.composite.problem",
    "DMP": "methods.dmp",
    "Dantzig": "problems.dantzig",
    "DualGradient": "methods.gradient",
    "FastGradient": "methods.gradient",
    "GroupL2": "problems.norms",
    "ImageDecomposition": "problems.composite.image",
    "L1": "problems.norms",
    "L1SVM": "problems.svm",
    "Lasso": "problems.lasso",
    "LowDimApprox": "problems.low_dim",
    "Matrix": "matrix.matrix",
    "MatrixCompletion": "problems.composite.completion",
    "MatrixGame": "problems.game",
    "Nuclear": "problems.norms",
    "PAPC": "methods.composite.options",
    "ParametricSaddle": "problems.parametric",
    "PenalizedRecovery": "problems.penalized",
    "PrimalGradient": "methods.gradient",
    "SA": "methods.smp",
    "SMP": "methods.smp",
    "SemiMP": "methods.composite.options",
    "SemiSeparable": "problems.composite.semi_separable",
    "Simplex": "problems.domains",
    "SparsePlusLowRank": "problems.norms",
    "Spectahedron": "problems.domains",
    "WorkingSet": "methods.working_set.options",
    "generated": "sources.generators.formula",
    "ingest": "matrix.ingestion.ingest",
    "open_matrix": "matrix.opening",
    "rank_one": "sources.generators.rank_one",
}


def __getattr__(name: str) -> object:
    if name == "terms":
        return import_module("mpdist.terms")
    if name not in _LAZY:
        raise AttributeError(f"module 'mpdist' has no attribute {name!r}")
    return getattr(import_module(f"mpdist.{_LAZY[name]}"), name)


def __dir__() -> list[str]:
    return list(__all__)
