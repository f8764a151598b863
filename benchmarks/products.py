"""Passes and samples against dask.array and NumPy."""

import dask.array as da
import numpy as np
from harness import run, side_by_side, target

import mpdist
from mpdist.execution.dask.connecting import local_cluster
from mpdist.experiments.instances import DELTA, EPS, planted
from mpdist.matrix.operator import Operator, Sparse

M, N = 32000, 64000
RNG = np.random.default_rng(0)


def signs(block_info=None):
    place = block_info[None]
    bits = np.random.default_rng(place["chunk-location"]).integers(0, 2, place["chunk-shape"], "i1")
    return (2 * bits - 1).astype("f4")


def generated_pass():
    """A·x and Aᵀ·y on 32000×64000 signs, 2 workers."""
    x, y = RNG.standard_normal(N), RNG.standard_normal(M)
    blocks = da.map_blocks(signs, chunks=((2000,) * 16, (4000,) * 16), dtype="f4")
    both = blocks @ x.astype("f4"), y.astype("f4") @ blocks
    with local_cluster(2) as client:
        operator = Operator(mpdist.open_matrix(f"rademacher:{M}x{N}", client=client))
        peer, ours = side_by_side(
            {
                "dask.array over NumPy's random blocks": lambda: client.gather(
                    client.compute(both)
                ),
                "mpdist": lambda: operator.products(x, y),
            },
            rounds=3,
        )
    target("times as fast as dask.array", peer / ours, at_least=20)


def held_product(m, n):
    A, x = RNG.standard_normal((m, n), "f4"), RNG.standard_normal(n, "f4")
    with local_cluster(2) as client, mpdist.open_matrix(A, client=client) as matrix:
        contenders = {"NumPy in one process, float32 sums": lambda: A @ x}
        # The peer gets its best of three chunkings.
        for chunks in "auto", (m // 2, n), (m // 8, n):
            array = da.random.default_rng(0).standard_normal((m, n), chunks=chunks, dtype="f4")
            array = client.persist(array)
            client.compute(array[:, ::1000].sum()).result()
            contenders[f"persisted dask.array, chunks {array.chunksize}"] = lambda array=array: (
                client.compute(array @ x).result()
            )
        contenders["mpdist, float64 sums"] = lambda: matrix.matvec(x)
        numpy, *peers, ours = side_by_side(contenders, rounds=15)
    return numpy, min(peers), peers[0], ours


def held_small():
    """A·x on 8000×16000 float32 held by 2 workers."""
    _, best, default, ours = held_product(8000, 16000)
    target("times as fast as dask.array with its default chunks", default / ours, at_least=4)
    target("times as fast as dask.array with its best chunks", best / ours, at_least=4)


def held_large():
    """A·x on 16000×32000 float32 held by 2 workers."""
    numpy, *_, ours = held_product(16000, 32000)
    target("times NumPy's time", ours / numpy, at_most=1.5)


def smp_call():
    """One SMP call at 32000×64000 with k = 100, prox steps included, against its 200 lines."""
    for p in 2, np.inf:
        instance = planted((M, N), p, seed=0)
        matrix = mpdist.open_matrix(instance.spec)
        columns, rows = (np.sort(RNG.choice(size, 100, replace=False)) for size in (N, M))
        operator, weights = Operator(matrix), RNG.standard_normal((2, 100))
        lines, fused = side_by_side(
            {
                "generating the lines: A.columns and A.rows, 10 times": lambda: [
                    (matrix.columns(columns).shape, matrix.rows(rows).shape) for _ in range(10)
                ],
                "generating and summing them unstored, 10 times": lambda: [
                    operator.combine(Sparse(columns, weights), Sparse(rows, weights))
                    for _ in range(10)
                ],
            },
            rounds=7,
        )
        result = mpdist.solve(
            mpdist.BasisPursuit(matrix, instance.b, DELTA, p), method="smp", eps=EPS
        )
        first = result.history[0]
        call = (result.seconds - first.seconds) / (result.calls - first.calls)
        print(f"  one call for p = {p}, mean of a whole run: {1000 * call:.1f} ms")
        target("times the lines", call / (lines / 10), at_most=2)
        target("times the unstored lines", call / (fused / 10), at_most=2)


if __name__ == "__main__":
    run(generated_pass, held_small, held_large, smp_call)
