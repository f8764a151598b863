"""The options that describe a method."""

from dataclasses import asdict, dataclass
from typing import Annotated, Any

import typer

from mpdist import _checks
from mpdist.errors import InputError

_NAMES = (
    "auto, working-set, dmp, smp, sa, fast-gradient, primal-gradient, dual-gradient, comp, papc or "
    "semi-mp."
)


def _option(help: str, *names: str) -> Any:
    return typer.Option(*names, help=help, rich_help_panel="The method")


@dataclass(frozen=True)
class Tuning:
    method: Annotated[str, _option(_NAMES)] = "auto"
    geometry: Annotated[str | None, _option("euclidean, entropy or power.")] = None
    restart: Annotated[str | None, _option("Like L100, C00E, B25P or L75P.")] = None
    k: Annotated[int | None, _option("Lines in a sample of smp or sa.", "--k")] = None
    anchored: Annotated[bool | None, _option("Sample changes, or the point itself.")] = None
    implementation: Annotated[str | None, _option("advanced or basic.")] = None
    steps: Annotated[str | None, _option("online or offline.")] = None
    horizon: Annotated[int | None, _option("The steps that offline steps are tuned for.")] = None
    preprocess: Annotated[bool | None, _option("Even out a spiky matrix.", "--preprocess")] = None
    scratch: Annotated[str | None, _option("Where --preprocess puts its copy.")] = None
    max_rank: Annotated[int | None, _option("For semi-mp.")] = None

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
