"""The options that describe a method."""

from dataclasses import asdict, dataclass
from typing import Annotated, Any

import typer

from mpdist import _checks
from mpdist.errors import InputError

_NAMES = (
    "How to solve: auto, working-set, pdhg, dmp, smp, sa, fast-gradient, primal-gradient, "
    "dual-gradient, comp, papc, admm, semi-mp, als or ssnal."
)


def _option(help: str, *names: str) -> Any:
    return typer.Option(*names, help=help, rich_help_panel="The method")


@dataclass(frozen=True)
class Tuning:
    method: Annotated[str, _option(_NAMES)] = "auto"
    geometry: Annotated[
        str | None,
        _option(
            "The distance that dmp, smp, sa or a gradient method steps in: euclidean, "
            "entropy or power."
        ),
    ] = None
    restart: Annotated[
        str | None,
        _option(
            "Where each stage of dmp, smp or sa starts: C00 is the centre, and B25 or L75 "
            "give that percentage to the best or the last point. A closing E or P names the"
            " entropy or the power geometry."
        ),
    ] = None
    alternating: Annotated[
        bool | None,
        _option("Let the two sides of dmp take turns, so that a step needs each product once."),
    ] = None
    k: Annotated[
        int | None,
        _option("How many rows, and how many columns, smp or sa reads for one sample.", "--k"),
    ] = None
    anchored: Annotated[
        bool | None,
        _option(
            "Let smp or sa sample the change since the lines were last read, which has less"
            " variance than the point itself."
        ),
    ] = None
    implementation: Annotated[
        str | None,
        _option(
            "For smp or sa: advanced draws again until a sample adds no error, and basic "
            "takes the first draw."
        ),
    ] = None
    steps: Annotated[
        str | None,
        _option(
            "The step sizes of smp or sa: online ones follow the errors seen, and offline "
            "ones the worst case."
        ),
    ] = None
    horizon: Annotated[
        int | None,
        _option("With --steps offline, take the constant step size that suits this many steps."),
    ] = None
    preprocess: Annotated[
        bool | None,
        _option(
            "Let smp work on a rotated copy of the matrix, whose entries are of even size.",
            "--preprocess",
        ),
    ] = None
    scratch: Annotated[
        str | None, _option("The folder or URL where --preprocess puts its copy of the matrix.")
    ] = None
    max_rank: Annotated[
        int | None, _option("The largest rank that semi-mp or als may give a completed matrix.")
    ] = None

    def chosen(self) -> Any:
        from mpdist.methods.registry import METHODS

        name = _checks.choice("method", self.method, ["auto", *METHODS])
        given = {k: v for k, v in asdict(self).items() if v is not None and k != "method"}
        for option in given:
            takers = [method for method, kind in METHODS.items() if hasattr(kind, option)]
            if name not in takers:
                raise InputError(
                    f"--{option.replace('_', '-')} needs --method {' or '.join(takers)}"
                )
        return METHODS[name](**given) if given else name
