"""`mpdist report`."""

from typing import Annotated

import typer

from mpdist._extras import require
from mpdist.cli import options
from mpdist.cli.console import show


def report(
    runs: Annotated[
        list[str], typer.Argument(metavar="RUN...", help="The folders or URLs of the runs to show.")
    ],
    out: Annotated[
        str | None,
        typer.Option(
            metavar="FILE",
            help="Where to write the HTML page.",
            show_default="RUN/report.html, or ./report.html for several",
        ),
    ] = None,
    storage_option: options.StorageOptions = None,
) -> None:
    """Write one HTML page on these runs: what they prove, their progress, and where the time went."""
    require("matplotlib", "plot", "a report")
    from mpdist.report import page
    from mpdist.report.runs import read
    from mpdist.runs.folder import RunFolder
    from mpdist.storage.location import Location

    storage = options.storage_options(storage_option)
    folders = [RunFolder(run, storage) for run in runs]
    beside = out is None and len(runs) == 1
    file = (
        folders[0].location / "report.html" if beside else Location(out or "report.html", storage)
    )
    page.write([read(folder) for folder in folders], file)
    show(str(file))
