"""`mpdist demo`."""

import math
from typing import Annotated

import typer

import mpdist
from mpdist._arrays import conjugate, norm
from mpdist.cli import options, outcome, progress
from mpdist.cli.console import show


def demo(
    shape: options.Shape = "32000x64000",
    method: Annotated[str, typer.Option(help="As for solve.")] = "auto",
    seed: options.Seed = 0,
    workers: options.Workers = 2,
) -> None:
    """Recover a sparse signal under both fits on a local cluster, and check the answers."""
    from mpdist.experiments.instances import DELTA, EPS, planted
    from mpdist.sources.specs import parse_shape

    instances = [planted(parse_shape(shape), p, seed) for p in (2, math.inf)]
    with options.cluster(workers, None, None, None) as client:
        for instance in instances:
            b, p = instance.b, instance.p
            show(f"\nmin |x|_1 subject to |Ax - b|_{p:g} <= {DELTA}, with A = {instance.spec}")
            with mpdist.open_matrix(instance.spec, client=client) as A:
                with progress.display() as callback:
                    problem = mpdist.BasisPursuit(A, b, DELTA, p)
                    result = mpdist.solve(
                        problem, method=method, eps=EPS, seed=seed, callback=callback
                    )
                show(outcome.describe(result))
                if result.status != mpdist.Status.SOLVED:
                    raise typer.Exit(outcome.EXIT_CODES[result.status])
                x, y = result.x, result.y
                residual = norm(A.matvec(x) - b, p)
                bound = (b @ y - DELTA * norm(y, conjugate(p))) / norm(A.rmatvec(y), math.inf)
            errors = ", ".join(f"{error:.2%}" for error in instance.errors(x))
            show(
                "the certificate, recomputed from x and y:\n"
                f"  |Ax - b|_{p:g} = {residual:.8g}, against delta + eps = {DELTA + EPS}\n"
                f"  |x|_1 = {norm(x, 1):.8g}, against the bound on the optimum {bound:.8g}\n"
                f"recovery error in the l1, l2 and max norms: {errors}"
            )
            if residual > (DELTA + EPS) * (1 + 1e-6) or norm(x, 1) > bound * (1 + 1e-6):
                raise RuntimeError("the certificate does not hold")
