"""An experiment's folder: a CSV file, a Markdown table and a plot."""

import csv
import io
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from mpdist._extras import require
from mpdist.storage.location import Location

Row = Mapping[str, object]


class Output:
    def __init__(self, folder: Path, name: str) -> None:
        """Fails now, before the work, if the results could not be written."""
        require("matplotlib", "plot", "an experiment's plot")
        self.folder, self._name = Location(folder), name
        (self.folder / ".writable").write(b"")
        (self.folder / ".writable").discard()

    def tables(self, rows: Sequence[Row], note: str) -> str:
        """Write the rows in both forms. Returns the Markdown."""
        names = list(dict.fromkeys(name for row in rows for name in row))
        buffer = io.StringIO()
        writer = csv.DictWriter(buffer, names, lineterminator="\n")
        writer.writeheader()
        writer.writerows({name: _inert(value) for name, value in row.items()} for row in rows)
        (self.folder / f"{self._name}.csv").write(buffer.getvalue().encode())
        cells = [names, *([_cell(row.get(name)) for name in names] for row in rows)]
        widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
        cells.insert(1, ["-" * width for width in widths])
        lines = (" | ".join(map(str.ljust, line, widths)) for line in cells)
        text = "\n".join(f"| {line} |" for line in lines) + f"\n\n{note}"
        (self.folder / f"{self._name}.md").write(text.encode() + b"\n")
        return text

    def figure(self, columns: int) -> tuple[Any, Any]:
        from matplotlib.figure import Figure

        figure = Figure((4.8 * columns, 3.8), layout="constrained")
        return figure, figure.subplots(1, columns, squeeze=False)[0]

    def plot(self, figure: Any) -> None:
        buffer = io.BytesIO()
        figure.savefig(buffer, format="png", dpi=130)
        (self.folder / f"{self._name}.png").write(buffer.getvalue())


def _inert(value: object) -> object:
    """A spreadsheet would run text that starts like a formula."""
    return f"'{value}" if isinstance(value, str) and re.match(r"[=+\-@\t\r]", value) else value


def _cell(value: object) -> str:
    if isinstance(value, float):
        return f"{value:.0f}" if 1e3 <= abs(value) < 1e7 else f"{value:.3g}"
    return (
        "" if value is None else re.sub(r"([|\\<>\[\]`*])", r"\\\1", " ".join(str(value).split()))
    )
