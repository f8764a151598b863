"""`mpdist solve`."""

from typing import Annotated, Any

import typer

import mpdist
from mpdist import _checks
from mpdist.cli import options, outcome, progress
from mpdist.cli.cluster_options import Cluster, clustered
from mpdist.errors import InputError

_TUNING = "Options of dmp and smp"


@clustered
def solve(
    cluster: Cluster,
    matrix: options.Source,
    b: Annotated[str, typer.Argument(help="The file of the right-hand side.")],
    problem: Annotated[str, typer.Option(help="The problem: basis-pursuit.")] = "basis-pursuit",
    delta: Annotated[float, typer.Option(help="The misfit allowed.")] = 0.0,
    p: options.Fit = "2",
    weights: Annotated[
        str | None, typer.Option(metavar="FILE", help="A positive weight for each column.")
    ] = None,
    nonnegative: Annotated[bool, typer.Option("--nonnegative", help="Require x >= 0.")] = False,
    eps: Annotated[
        float | None, typer.Option(help="The accuracy of the fit.", show_default="1e-4 of |b|")
    ] = None,
    method: Annotated[str, typer.Option(help="auto, working-set, dmp or smp.")] = "auto",
    seed: options.Seed = 0,
    max_passes: options.MaxPasses = None,
    max_seconds: options.MaxSeconds = None,
    out: Annotated[
        str | None, typer.Option(metavar="RUN", help="The folder for checkpoints and the answer.")
    ] = None,
    resume: Annotated[
        bool, typer.Option("--resume", help="Carry on, if RUN holds this run already.")
    ] = False,
    checkpoint_seconds: options.CheckpointSeconds = None,
    as_json: options.Json = False,
    geometry: Annotated[
        str | None, typer.Option(help="euclidean, entropy or power.", rich_help_panel=_TUNING)
    ] = None,
    restart: Annotated[
        str | None, typer.Option(help="Like L100, C00E, B25P or L75P.", rich_help_panel=_TUNING)
    ] = None,
    k: Annotated[
        int | None, typer.Option("--k", help="Lines in a sample of smp.", rich_help_panel=_TUNING)
    ] = None,
    preprocess: Annotated[
        bool, typer.Option("--preprocess", help="Even out a spiky matrix.", rich_help_panel=_TUNING)
    ] = False,
    scratch: Annotated[
        str | None, typer.Option(help="Where --preprocess puts its copy.", rich_help_panel=_TUNING)
    ] = None,
    array: options.ArrayName = None,
    b_array: Annotated[
        str | None, typer.Option(metavar="NAME", help="Which array of a file or group is b.")
    ] = None,
    storage_option: options.StorageOptions = None,
    disk_cache: Annotated[
        str | None, typer.Option(metavar="SIZE", help="Local disk for blocks, for each process.")
    ] = None,
) -> None:
    """Minimise the l1 norm of x, with Ax within delta of b."""
    from mpdist.sources.registry import read_vector

    _checks.choice("problem", problem, ["basis-pursuit"])
    chosen = _method(
        method,
        geometry=geometry,
        restart=restart,
        k=k,
        preprocess=preprocess or None,
        scratch=scratch,
    )
    # Everything that can be checked without a cluster is checked before one is started.
    storage = options.storage_options(storage_option)
    opened = mpdist.open_matrix(
        matrix, array=array, storage_options=storage, memory=cluster.memory, disk_cache=disk_cache
    )
    m, n = opened.shape
    norm = mpdist.L1(None if weights is None else read_vector(weights, None, storage, n))
    rhs = read_vector(b, b_array, storage, m)
    checked = mpdist.BasisPursuit(opened, rhs, delta, p, norm=norm, nonnegative=nonnegative)
    with (
        cluster.client() as client,
        mpdist.open_matrix(checked.A, client=client, memory=cluster.memory) as A,
        progress.display() as callback,
    ):
        result = mpdist.solve(
            checked._with(A=A),
            method=chosen,
            eps=eps,
            seed=seed,
            max_passes=max_passes,
            max_seconds=max_seconds,
            out=out,
            callback=callback,
            storage_options=storage,
            checkpoint_seconds=checkpoint_seconds,
            resume=resume,
        )
    outcome.finish(result, as_json)


def _method(name: str, **tuning: object) -> Any:
    from mpdist.methods import METHODS

    _checks.choice("method", name, ["auto", *METHODS])
    given = {option: value for option, value in tuning.items() if value is not None}
    for option in given:
        takers = [method for method, kind in METHODS.items() if hasattr(kind, option)]
        if name not in takers:
            raise InputError(f"--{option} needs --method {' or '.join(takers)}")
    return METHODS[name](**given) if given else name
