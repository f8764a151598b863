"""Options that several commands share."""

import json
import re
from typing import Annotated, Any

import typer

from mpdist.errors import InputError

Fit = Annotated[
    str,
    typer.Option("--p", metavar="2|inf", help="The norm in which the misfit Ax - b is measured."),
]
Seed = Annotated[int, typer.Option(help="The seed of all random choices.")]
Shape = Annotated[
    str, typer.Option(metavar="MxN", help="The numbers of rows and columns of the matrix.")
]
Source = Annotated[
    str, typer.Argument(help="The matrix: a path, a URL, or a generator spec like gaussian:50x80.")
]
ArrayName = Annotated[
    str | None, typer.Option(metavar="NAME", help="Which array of a file or group is the matrix.")
]
StorageOptions = Annotated[
    list[str] | None,
    typer.Option(
        metavar="KEY=VALUE",
        help="An option for the bucket's client, such as a key or an endpoint. It may be "
        "repeated, and dots in KEY nest it.",
    ),
]
Run = Annotated[str, typer.Argument(help="The run's folder or URL.")]
Json = Annotated[bool, typer.Option("--json", help="Print JSON, and nothing else, on stdout.")]
MaxPasses = Annotated[
    float | None, typer.Option(help="Stop after reading the matrix this many times.")
]
MaxSeconds = Annotated[float | None, typer.Option(help="Stop after this many seconds.")]
CheckpointSeconds = Annotated[
    float | None,
    typer.Option(help="The seconds between two checkpoints.", show_default="10 or more"),
]


def refuse_stray_pairs(arguments: list[str]) -> None:
    """A second KEY=VALUE after one --storage-option would be quoted in an error, secret and all."""
    for index, argument in enumerate(arguments):
        if argument.partition("=")[0] == "--storage-option":
            following = arguments[index + (1 if "=" in argument else 2) :][:1]
            if following and re.match(r"[\w.]+=", following[0]):
                raise InputError("each KEY=VALUE needs a --storage-option of its own")


def storage_options(pairs: list[str] | None) -> dict[str, Any] | None:
    """Values stay text, since a key may be all digits, but for true, false and JSON objects."""
    options: dict[str, Any] = {}
    for number, pair in enumerate(pairs or [], 1):
        path, equals, text = pair.partition("=")
        *outer, key = path.split(".")
        try:  # No message quotes the option, which may be a secret.
            if not (equals and key):
                raise ValueError
            level = options
            for name in outer:
                level = level.setdefault(name, {})
            flags = {"true": True, "false": False}
            level[key] = json.loads(text) if text[:1] == "{" else flags.get(text.lower(), text)
        except (ValueError, TypeError, AttributeError):
            raise InputError(f"--storage-option number {number} is not a valid KEY=VALUE") from None
    return options or None
