"""Certified ℓ1 minimisation for matrices too big for memory.

The names in `__all__` are the whole public interface. Other submodules are private.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from mpdist import _digest  # noqa: F401  # It must see the files as they are at this import.
from mpdist.errors import InputError, NotSolvedWarning, StoreError, StoreWarning
from mpdist.low_rank import LowRank
from mpdist.result import CrossValidation, Progress, Result, Status
from mpdist.solve import cross_validate, resume, solve, solve_many, sweep

if TYPE_CHECKING:
    from mpdist import terms
    from mpdist.functions.public.domains import Ball, Simplex, Spectahedron
    from mpdist.functions.public.norms import L1, GroupL2, Nuclear, SparsePlusLowRank
    from mpdist.matrix.ingestion.ingest import ingest
    from mpdist.matrix.matrix import Matrix
    from mpdist.matrix.opening import open_matrix
    from mpdist.matrix.stacking import hstack
    from mpdist.methods.composite.options import ADMM, ALS, PAPC, CoMP, SemiMP
    from mpdist.methods.gradient.options import DualGradient, FastGradient, PrimalGradient
    from mpdist.methods.mirror_prox.dmp import DMP
    from mpdist.methods.mirror_prox.smp import SA, SMP
    from mpdist.methods.newton.options import SSNAL
    from mpdist.methods.pursuit.options import PDHG
    from mpdist.methods.working_set.options import WorkingSet
    from mpdist.model.model import Model
    from mpdist.problems.composite.completion import MatrixCompletion
    from mpdist.problems.composite.image import ImageDecomposition
    from mpdist.problems.composite.problem import Composite
    from mpdist.problems.composite.semi_separable import SemiSeparable
    from mpdist.problems.constrained.basis_pursuit import BasisPursuit
    from mpdist.problems.constrained.dantzig import Dantzig
    from mpdist.problems.regularised.lasso import Lasso
    from mpdist.problems.regularised.penalized import PenalizedRecovery
    from mpdist.problems.saddle.bilinear import BilinearSaddle
    from mpdist.problems.saddle.game import MatrixGame
    from mpdist.problems.saddle.low_dim import LowDimApprox
    from mpdist.problems.saddle.parametric import ParametricSaddle
    from mpdist.problems.saddle.svm import L1SVM
    from mpdist.runs.loading import load_model
    from mpdist.sources.generators.formula import generated
    from mpdist.sources.generators.rank_one import rank_one

__version__ = "0.3.0"

__all__ = [
    "ADMM",
    "ALS",
    "DMP",
    "L1",
    "L1SVM",
    "PAPC",
    "PDHG",
    "SA",
    "SMP",
    "SSNAL",
    "Ball",
    "BasisPursuit",
    "BilinearSaddle",
    "CoMP",
    "Composite",
    "CrossValidation",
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
    "Model",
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
    "cross_validate",
    "generated",
    "hstack",
    "ingest",
    "load_model",
    "open_matrix",
    "rank_one",
    "resume",
    "solve",
    "solve_many",
    "sweep",
    "terms",
]

# Loaded on first use, so that `import mpdist` costs neither numba nor Dask.
_LAZY = {
    "Ball": "functions.public.domains",
    "BasisPursuit": "problems.constrained.basis_pursuit",
    "BilinearSaddle": "problems.saddle.bilinear",
    "CoMP": "methods.composite.options",
    "Composite": "problems.composite.problem",
    "DMP": "methods.mirror_prox.dmp",
    "Dantzig": "problems.constrained.dantzig",
    "DualGradient": "methods.gradient.options",
    "FastGradient": "methods.gradient.options",
    "GroupL2": "functions.public.norms",
    "ImageDecomposition": "problems.composite.image",
    "L1": "functions.public.norms",
    "L1SVM": "problems.saddle.svm",
    "Lasso": "problems.regularised.lasso",
    "LowDimApprox": "problems.saddle.low_dim",
    "Matrix": "matrix.matrix",
    "MatrixCompletion": "problems.composite.completion",
    "MatrixGame": "problems.saddle.game",
    "Model": "model.model",
    "Nuclear": "functions.public.norms",
    "SSNAL": "methods.newton.options",
    "ADMM": "methods.composite.options",
    "ALS": "methods.composite.options",
    "PAPC": "methods.composite.options",
    "PDHG": "methods.pursuit.options",
    "ParametricSaddle": "problems.saddle.parametric",
    "PenalizedRecovery": "problems.regularised.penalized",
    "PrimalGradient": "methods.gradient.options",
    "SA": "methods.mirror_prox.smp",
    "SMP": "methods.mirror_prox.smp",
    "SemiMP": "methods.composite.options",
    "SemiSeparable": "problems.composite.semi_separable",
    "Simplex": "functions.public.domains",
    "SparsePlusLowRank": "functions.public.norms",
    "Spectahedron": "functions.public.domains",
    "WorkingSet": "methods.working_set.options",
    "generated": "sources.generators.formula",
    "hstack": "matrix.stacking",
    "ingest": "matrix.ingestion.ingest",
    "load_model": "runs.loading",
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
