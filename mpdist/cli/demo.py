"""`mpdist demo`."""

import math
from typing import Annotated

import typer

import mpdist
from mpdist import _checks
from mpdist._arrays import conjugate, norm
from mpdist.cli import options, outcome, progress
from mpdist.cli.cluster_options import Cluster
from mpdist.cli.console import show
from mpdist.cli.grouping import grouped


@grouped
def demo(
    cluster: Cluster,
    shape: options.Shape = "32000x64000",
    p: Annotated[
        str | None,
        typer.Option(
            "--p",
            metavar="2|inf",
            help="The norm in which the misfit Ax - b is measured.",
            show_default="both",
        ),
    ] = None,
    method: Annotated[
        str, typer.Option(help="The method: auto, working-set, dmp, smp, sa, or pdhg with --p 2.")
    ] = "auto",
    seed: options.Seed = 0,
) -> None:
    """Recover a sparse signal under both fits on 2 local workers, and check the answers."""
    from mpdist.experiments.instances import DELTA, EPS, planted
    from mpdist.methods.registry import METHODS
    from mpdist.sources.generators.specs import parse_shape

    _checks.choice("method", method, ["auto", *METHODS])
    instances = [planted(parse_shape(shape), fit, seed) for fit in ([p] if p else ["2", "inf"])]
    with cluster.client(workers=2) as client:
        for instance in instances:
            b, fit = instance.b, instance.p
            show(f"\nmin |x|_1 subject to |Ax - b|_{fit:g} <= {DELTA}, with A = {instance.spec}")
            with mpdist.open_matrix(instance.spec, client=client) as A:
                with progress.display() as callback:
                    problem = mpdist.BasisPursuit(A, b, DELTA, fit)
                    result = mpdist.solve(
                        problem, method=method, eps=EPS, seed=seed, callback=callback
                    )
                show(repr(result))
                if result.status != mpdist.Status.SOLVED:
                    raise typer.Exit(outcome.EXIT_CODES[result.status])
                x, y = result.x, result.y
                residual = norm(A.matvec(x) - b, fit)
                bound = (b @ y - DELTA * norm(y, conjugate(fit))) / norm(A.rmatvec(y), math.inf)
            errors = ", ".join(f"{error:.2%}" for error in instance.errors(x))
            show(
                "the certificate, recomputed from x and y:\n"
                f"  |Ax - b|_{fit:g} = {residual:.8g}, against delta + eps = {DELTA + EPS}\n"
                f"  |x|_1 = {norm(x, 1):.8g}, against the bound on the optimum {bound:.8g}\n"
                f"recovery error in the l1, l2 and max norms: {errors}"
            )
            if residual > (DELTA + EPS) * (1 + 1e-6) or norm(x, 1) > bound * (1 + 1e-6):
                raise RuntimeError("the certificate does not hold")
