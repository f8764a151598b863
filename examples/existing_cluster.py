"""A checkpointed solve on a running Dask cluster. Usage: SCHEDULER_ADDRESS RUN_FOLDER [rows]

Stop it at any time, and run it again to carry on.
"""

import sys

from distributed import Client

import mpdist

address, out, m = sys.argv[1], sys.argv[2], int(sys.argv[3]) if sys.argv[3:] else 32000
with (
    Client(address) as client,
    mpdist.open_matrix(f"rademacher:{m}x{2 * m}", client=client) as A,
):
    b = A.columns([1, 10, 100]) @ [1.0, -2.0, 3.0]
    result = mpdist.solve(mpdist.Lasso(A, b, lam=0.01 * m), out=out, resume=True)
print(result)
assert result.x.nonzero()[0].tolist() == [1, 10, 100]
