"""Imported once by the fork server, so that its children start with the kernels loaded."""

import hypothesis.strategies  # noqa: F401
import numpy as np
import pytest  # noqa: F401
import truth
import zarr  # noqa: F401

import mpdist
import mpdist.cli.app
import mpdist.execution.dask.executor

A, b, delta = truth.sparse_instance(8, 16, 2, nonzeros=1)
for source in A, mpdist.generated(A.shape, lambda rows, columns: A[np.ix_(rows, columns)]):
    for method in "dmp", "smp", "working-set":
        mpdist.solve(mpdist.BasisPursuit(source, b, delta), method=method, eps=0.3)
