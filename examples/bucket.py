"""Put a matrix into a bucket, and solve from there. Usage: s3://bucket/new-folder [rows]

Credentials come from the provider's usual variables and files.
"""

import sys

import mpdist

folder, m = sys.argv[1], int(sys.argv[2]) if sys.argv[2:] else 2000
mpdist.ingest(f"gaussian:{m}x{2 * m}", f"{folder}/A.zarr", dtype="float32")

A = mpdist.open_matrix(f"{folder}/A.zarr")
b = A.columns([3, 14, 15]) @ [1.0, -2.0, 3.0]
result = mpdist.solve(mpdist.BasisPursuit(A, b, delta=0.1), out=f"{folder}/run")
print(A, result, sep="\n")
assert result.x.nonzero()[0].tolist() == [3, 14, 15]
