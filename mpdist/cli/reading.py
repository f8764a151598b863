"""The options that say how a matrix's file is to be read."""

from dataclasses import dataclass
from typing import Annotated, Any

import typer

from mpdist.cli import options
from mpdist.errors import InputError


def _option(help: str, metavar: str | None = None, *names: str) -> Any:
    return typer.Option(
        *names, help=help, metavar=metavar, rich_help_panel="Reading the matrix", show_default=False
    )


@dataclass(frozen=True)
class Layout:
    array: options.ArrayName = None
    header: Annotated[
        bool | None,
        _option(
            "Whether the first line of a table names its columns, if it may be data.",
            None,
            "--header/--no-header",
        ),
    ] = None
    index_column: Annotated[
        str | None,
        _option("The column that names the rows: its name, or its place from 0 on.", "NAME|N"),
    ] = None
    no_index_column: Annotated[
        bool,
        _option(
            "Take the first column as data, whatever it looks like.", None, "--no-index-column"
        ),
    ] = False
    drop: Annotated[
        list[str] | None,
        _option(
            "Columns to leave out, by name or by place from 0 on. It may be repeated.",
            "NAME,NAME,...",
        ),
    ] = None
    libsvm_base: Annotated[
        int | None,
        _option(
            "The index of the first column of a libsvm file. By default 1, unless it has a 0.",
            "0|1",
        ),
    ] = None
    libsvm_width: Annotated[
        int | None,
        _option(
            "The number of columns of a libsvm file. By default it ends with its largest index.",
            "N",
        ),
    ] = None

    def keywords(self) -> dict[str, Any]:
        """Those of `open_matrix`."""
        import csv

        if self.no_index_column and self.index_column is not None:
            raise InputError("--index-column does not go with --no-index-column")
        # A name with a comma in it is given in double quotes.
        dropped = [
            name for row in csv.reader(self.drop or [], skipinitialspace=True) for name in row
        ]
        return {
            "array": self.array,
            "header": self.header,
            "index_column": False if self.no_index_column else self.index_column,
            "drop": dropped,
            "libsvm_base": self.libsvm_base,
            "libsvm_width": self.libsvm_width,
        }
