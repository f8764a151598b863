"""Certified ℓ1 minimisation for matrices too big for memory.

The names in `__all__` are the whole public interface. Submodules are private.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from mpdist.errors import InputError, NotSolvedWarning, StoreError, StoreWarning
from mpdist.result import Progress, Result, Status
from mpdist.solve import resume, solve, sweep

if TYPE_CHECKING:
    from mpdist.matrix.ingestion.ingest import ingest
    from mpdist.matrix.matrix import Matrix
    from mpdist.matrix.opening import open_matrix
    from mpdist.methods.dmp import DMP
    from mpdist.methods.smp import SMP
    from mpdist.methods.working_set.options import WorkingSet
    from mpdist.problems.basis_pursuit import BasisPursuit
    from mpdist.problems.norms import L1
    from mpdist.sources.formula import generated

__version__ = "0.2.0"

__all__ = [
    "DMP",
    "L1",
    "SMP",
    "BasisPursuit",
    "InputError",
    "Matrix",
    "NotSolvedWarning",
    "Progress",
    "Result",
    "Status",
    "StoreError",
    "StoreWarning",
    "WorkingSet",
    "generated",
    "ingest",
    "open_matrix",
    "resume",
    "solve",
    "sweep",
]

# Loaded on first use, so that `import mpdist` costs neither numba nor Dask.
_LAZY = {
    "BasisPursuit": "problems.basis_pursuit",
    "DMP": "methods.dmp",
    "L1": "problems.norms",
    "WorkingSet": "methods.working_set.options",
    "Matrix": "matrix.matrix",
    "SMP": "methods.smp",
    "generated": "sources.formula",
    "ingest": "matrix.ingestion.ingest",
    "open_matrix": "matrix.opening",
}


def __getattr__(name: str) -> object:
    if name not in _LAZY:
        raise AttributeError(f"module 'mpdist' has no attribute {name!r}")
    return getattr(import_module(f"mpdist.{_LAZY[name]}"), name)


def __dir__() -> list[str]:
    return list(__all__)
