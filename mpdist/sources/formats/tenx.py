"""Files of 10x Genomics and Loom, which store genes by cells and are read as cells by genes."""

import re
from collections import Counter
from contextlib import closing
from dataclasses import dataclass, fields, replace
from typing import Any, NamedTuple

from mpdist.errors import InputError
from mpdist.sources.formats import anndata
from mpdist.sources.formats.parsing.lines import TextFile
from mpdist.sources.formats.parsing.stream import Stream
from mpdist.sources.identity import SourceIdentity
from mpdist.sources.names import Names
from mpdist.sources.source import Source
from mpdist.storage.location import Location

#: Archives put the name of the sample before the names of all three files.
_MATRIX = re.compile(r"([^/]*)matrix\.mtx(\.gz)?")
_NOTE = "cells by genes"


class Labels(NamedTuple):
    cells: list[str] | None = None
    genes: list[str] | None = None

    def fit(self, cells: int, genes: int) -> bool:
        pairs = zip(self, (cells, genes), strict=True)
        return all(names is None or len(names) == count for names, count in pairs)

    def misfit(self, where: object, stored: tuple[int, ...]) -> InputError:
        pairs = zip(self, ("cells", "genes"), strict=True)
        counts = " and ".join(f"{len(own):,} {what}" for own, what in pairs if own is not None)
        return InputError(
            f"{where} has {stored[0]:,} genes by {stored[1]:,} cells, but there are names for {counts}; "
            "keep the matrix with the barcodes and features that were written for it"
        )


@dataclass(frozen=True, eq=False, kw_only=True)
class _TransposedIdentity(SourceIdentity):
    """A run that took the same bytes for genes by cells must not carry on with these."""

    def fingerprint(self) -> str | None:
        return (own := super().fingerprint()) and f"{own} {_NOTE}"


def named(source: Source, labels: Labels, *, transposed: bool = True) -> Source:
    """For a source whose rows are the cells."""
    own = replace(source.identity, names=Names.listed(*labels), form=source.form)
    if transposed:
        given = {field.name: getattr(own, field.name) for field in fields(own)}
        given |= {"kind": f"{own.kind}, transposed", "notes": (*own.notes, _NOTE)}
        own = _TransposedIdentity(**given)
    source.identity = own
    return source


def _unique(genes: list[str]) -> list[str]:
    """A symbol that comes again gets -1, -2, …, as from AnnData's `var_names_make_unique`."""
    taken, repeats, found = set(genes), Counter[str](), {}
    for gene in genes:
        name = gene
        while name in found or (name != gene and name in taken):
            repeats[gene] += 1
            name = f"{gene}-{repeats[gene]}"
        found[name] = True
    return list(found)


def matrix_among(listed: list[str]) -> str | None:
    """The Matrix Market file, if these are the files of a folder that 10x has written."""
    found = [own for own in map(_MATRIX.fullmatch, sorted(listed)) if own]
    if len({own[1] for own in found}) != 1:
        return None
    barcodes = f"{found[0][1]}barcodes.tsv"
    return found[0][0] if barcodes in listed or f"{barcodes}.gz" in listed else None


def names_beside(matrix: Location) -> Labels:
    """From the files of barcodes and of features, as far as they are there."""
    if not (found := _MATRIX.fullmatch(matrix.name)):
        return Labels()

    def rows(*names: str) -> list[list[str]] | None:
        files = (matrix.parent / f"{found[1]}{n}.tsv{end}" for n in names for end in ("", ".gz"))
        if (file := next((own for own in files if own.seen()), None)) is None:
            return None
        with closing(TextFile(Stream(file)).batches()) as batches:
            return [line.text.strip().split("\t") for batch in batches for line in batch.lines]

    cells, genes = rows("barcodes"), rows("features", "genes")
    # A feature has an identifier, and then mostly a symbol.
    return Labels(
        None if cells is None else [row[0] for row in cells],
        None if genes is None else _unique([row[:2][-1] for row in genes]),
    )


def is_loom(file: Any) -> bool:
    return all(name in file for name in ("matrix", "row_attrs", "col_attrs"))


def is_genes_by_cells(item: Any) -> bool:
    """For a group or a dataset of HDF5."""
    if hasattr(item, "shape"):
        return bool(re.fullmatch("/matrix|/layers/[^/]+", item.name)) and is_loom(item.file)
    return "barcodes" in item and "shape" in item and anndata.sparse_form(item) is not None


def names_in(item: Any) -> Labels:
    """For one that `is_genes_by_cells`."""
    if hasattr(item, "shape"):
        cells = _first(item.file["col_attrs"], "CellID", "obs_names")
        genes = _first(item.file["row_attrs"], "Gene", "var_names", "Accession")
    else:
        cells = _first(item, "barcodes")
        genes = _first(item, "features/name", "gene_names", "features/id", "genes")
    return Labels(cells, genes and _unique(genes))


def _first(group: Any, *names: str) -> list[str] | None:
    name = next((name for name in names if name in group), None)
    return None if name is None else list(map(anndata.text, group[name][()]))
