"""Methods that hold only vectors: products beside spgl1, and passes on games."""

import logging
from functools import partial

import numpy as np
import spgl1
import workloads
from disk import evict, scratch
from harness import run, seconds, side_by_side, target
from scipy.sparse.linalg import LinearOperator

import mpdist

logging.getLogger("spgl1").setLevel(logging.CRITICAL)


def counted(A, solver):
    """What the solver returns for A, and the products that it takes."""
    used = []
    sides = (lambda v, f=f: used.append(1) or f(v) for f in (A.matvec, A.rmatvec))
    return solver(LinearOperator(A.shape, *sides, dtype=A.dtype)), len(used)


def against_spgl1(side, rounds):
    A, b = workloads.picture(side)
    delta = 0.01 * np.linalg.norm(b)

    def ours(A, eps=delta / 10):
        return mpdist.solve(mpdist.BasisPursuit(A, b, delta), eps=eps)

    def peer(A, share=0.0, **options):
        return spgl1.spgl1(A, b, sigma=delta * (1 + share / 10), iter_lim=600, **options)[0]

    y = ours(A, delta / 100).y
    bound = (b @ y - delta * np.linalg.norm(y)) / np.abs(A.rmatvec(y)).max()

    def fits(x):
        return np.linalg.norm(A.matvec(x) - b) <= 1.1 * delta

    (result, own), (x, theirs) = counted(A, ours), counted(A, peer)
    assert fits(result.x)
    assert np.abs(result.x).sum() <= bound
    excess = np.abs(x).sum() / bound - 1
    print(f"  {side}: {own} products; spgl1 {theirs}, fits: {fits(x)}, norm {excess:+.2%}")
    target("products, over those of spgl1 by default", own / theirs, at_most=2)
    accurate = {}
    for tolerance in 1e-4, 3e-5, 1e-5, 3e-6, 1e-6, 1e-7:
        setting = partial(peer, share=0.9, opt_tol=tolerance)
        x, count = counted(A, setting)
        if fits(x) and np.abs(x).sum() <= bound:
            accurate = {f"spgl1, opt_tol {tolerance:g}, {count} products": partial(setting, A)}
            break
    if not accurate:
        print(
            f"  spgl1 is not accurate in {count} products; mpdist {seconds(partial(ours, A)):.2f} s"
        )
        return
    time, peers = side_by_side({"mpdist": partial(ours, A), **accurate}, rounds)
    target("time, over that of spgl1 to an accurate answer", time / peers, at_most=1)


def picture():
    """δ is 1% of ‖b‖, and eps a tenth of that."""
    against_spgl1(256, rounds=3)


def large_picture():
    """The same with a million unknowns."""
    against_spgl1(1024, rounds=1)


def reported(problem, method, eps):
    result = mpdist.solve(problem, method=method, eps=eps, max_seconds=300)
    assert result.status == "solved"
    print(f"  {result.method}: {result.passes:.1f} passes, {result.seconds:.1f} s", flush=True)
    return result


def random_game():
    """32000×32000 generated signs, to a gap of 0.02."""
    mpdist.solve(
        mpdist.MatrixGame("rademacher:500x500"), method="smp", eps=0.1
    )  # Loads the kernels.
    dmp, smp = (
        reported(mpdist.MatrixGame("rademacher:32000x32000"), own, 0.02) for own in ("dmp", "smp")
    )
    target("passes of SMP, over those of DMP", smp.passes / dmp.passes, at_most=1)


def from_a_cold_store(A, *accuracies):
    """For each, the results of DMP and of auto, under a budget of 500 MB."""
    with scratch() as folder:
        mpdist.ingest(A, folder / "game", dtype="float32")

        def cold(method, eps):
            evict(folder)
            with mpdist.open_matrix(folder / "game", memory="500MB") as stored:
                return reported(mpdist.MatrixGame(stored), method, eps)

        return [[cold(method, eps) for method in ("dmp", "auto")] for eps in accuracies]


def stored_game():
    """A silent duel, 16000×16000 float32 in a native store, to a gap of 0.02, from a cold disk."""
    ((dmp, smp),) = from_a_cold_store(workloads.duel(16000), 0.02)
    print(f"  the uniform strategies have a gap of {dmp.history[0].residual:.2f}")
    target("passes of auto, over those of DMP", smp.passes / dmp.passes, at_most=1 / 3)
    target("its time, over that of DMP", smp.seconds / dmp.seconds, at_most=1)


def stored_random_game():
    """The same for Gaussian payoffs, to gaps of 0.02 and 0.002."""
    for dmp, smp in from_a_cold_store("gaussian:16000x16000", 0.02, 0.002):
        target("passes of auto, over those of DMP", smp.passes / dmp.passes, at_most=1)
        target("its time, over that of DMP", smp.seconds / dmp.seconds, at_most=1)


if __name__ == "__main__":
    run(picture, large_picture, random_game, stored_game, stored_random_game)
