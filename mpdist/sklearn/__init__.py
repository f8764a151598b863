"""scikit-learn estimators. X may be anything that `mpdist.open_matrix` takes.

A stored X is never loaded. To fit on a cluster, pass `mpdist.open_matrix(X, client=client)`.
"""

from importlib.util import find_spec

if find_spec("sklearn") is None:
    raise ImportError("mpdist.sklearn needs the extra mpdist[sklearn] installed")

from mpdist.sklearn import _splitting
from mpdist.sklearn._classifiers import L1SVC, SparseLogisticRegression, SparseLogisticRegressionCV
from mpdist.sklearn._constrained import BasisPursuitDenoising, DantzigSelector
from mpdist.sklearn._regressors import ElasticNet, ElasticNetCV, Lasso, LassoCV

__all__ = [
    "L1SVC",
    "BasisPursuitDenoising",
    "DantzigSelector",
    "ElasticNet",
    "ElasticNetCV",
    "Lasso",
    "LassoCV",
    "SparseLogisticRegression",
    "SparseLogisticRegressionCV",
]

for _name in __all__:  # Pickles name the public module, whichever file a class is in.
    globals()[_name].__module__ = __name__
_splitting.take_zarr_arrays()
