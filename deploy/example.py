"""Put a small problem into a bucket, as A.zarr and b.npy, unless it is there already.

Usage: python example.py s3://BUCKET
"""

import sys

import fsspec
import numpy as np

import mpdist

MATRIX = "rademacher:200x400"


def main(bucket: str) -> None:
    files, path = fsspec.url_to_fs(bucket)
    if files.exists(f"{path}/b.npy"):
        return
    files.makedirs(path, exist_ok=True)
    mpdist.ingest(MATRIX, f"{bucket}/A.zarr", overwrite=True)
    with mpdist.open_matrix(MATRIX) as matrix:
        signal = np.zeros(matrix.shape[1])
        signal[[5, 70, 242]] = 1, -2, 0.5
        b = matrix.matvec(signal)
    with files.open(f"{path}/b.npy", "wb") as file:
        np.save(file, b)


if __name__ == "__main__":
    main(sys.argv[1])
