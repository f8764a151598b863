"""PLINK's .bed files, read in place. A row is a sample of the .fam, a column a variant of the .bim."""

from dataclasses import replace
from functools import partial
from itertools import pairwise

import numpy as np

from mpdist._arrays import Array, Indices
from mpdist.errors import InputError, StoreError
from mpdist.sources.byte_ranges import ByteRangeCosts, StoredLines
from mpdist.sources.costs import medium_of
from mpdist.sources.formats import choice, tables
from mpdist.sources.identity import SourceIdentity
from mpdist.sources.names import Names, SampleId, Variant, pick, sample_names
from mpdist.sources.packed import codes
from mpdist.sources.packed.source import PackedSource, packed_costs
from mpdist.sources.source import Source
from mpdist.sources.windows import COLUMNS
from mpdist.storage.errors import MissingError
from mpdist.storage.location import Location

_MARK = b"\x6c\x1b\x01"
#: The missing calls of a file of up to so many bytes are counted as it is opened.
_SMALL = 4 << 20
#: So many variants show whether the file has other samples than the .fam.
_LOOKED_AT = 64
#: A last sample whose calls are less likely than this is taken for padding.
_BY_CHANCE = 1e-9
#: A pass tells the disk of each block so many blocks before it reads it.
_AHEAD = 8


class BedSource(PackedSource):
    costs: ByteRangeCosts

    def __init__(self, location: Location, shape: tuple[int, int]) -> None:
        self._location, self.shape = location, shape
        costs = packed_costs(shape, medium_of(location))
        if location.local:  # Threads that read ahead would leave blocks in another core's cache.
            costs = replace(costs, read_ahead=0)
        variants = StoredLines(codes.line_bytes(shape[0]), costs.block_shape[COLUMNS])
        self.costs = ByteRangeCosts(**vars(costs), stored_lines={COLUMNS: variants})
        self.identity = SourceIdentity(
            "PLINK file",
            location,
            names=Names(
                lambda: sample_names(_samples(location, shape[0])),
                partial(_variant_names, location, shape[1]),
                partial(_variants, location, shape[1]),
                partial(_samples, location, shape[0]),
            ),
            notes=("samples by variants, as counts of the first allele of the .bim",),
            form="packed",
        )

    def stored_lines(self, indices: Indices) -> Array:
        size, spans = codes.line_bytes(self.shape[0]), self.costs.stretches(COLUMNS, indices)
        firsts = indices[[own.start for own in spans]]
        counts = indices[[own.stop - 1 for own in spans]] - firsts + 1
        lines, edges = np.empty((counts.sum(), size), np.uint8), np.append(0, np.cumsum(counts))
        ranges = [
            (len(_MARK) + first * size, lines[start:stop])
            for first, (start, stop) in zip(firsts.tolist(), pairwise(edges), strict=True)
        ]
        if len(ranges) > 1:
            self._location.prefetch(ranges)
        elif len(lines) == self.costs.block_shape[COLUMNS]:
            self._location.prefetch([(ranges[0][0] + _AHEAD * lines.nbytes, lines)])
        self._location.read_ranges(ranges)
        if len(lines) == len(indices):
            return lines
        skipped = np.repeat(firsts - edges[:-1], [own.stop - own.start for own in spans])
        return np.asarray(lines[indices - skipped])

    def _read(self, indices: Indices) -> Array:
        return codes.columns(self.stored_lines(indices), self.shape[0], self._known_fills(indices))


def _lines(bed: Location, suffix: str) -> list[bytes]:
    """Those of the .fam or the .bim that PLINK does not skip."""
    try:
        text = (file := bed.with_suffix(suffix)).read()
    except MissingError:
        raise InputError(
            f"{bed} needs {bed.with_suffix(suffix)} beside it, for its shape"
        ) from None
    lines = text.removeprefix(b"\xef\xbb\xbf").splitlines()
    if not (lines := [line for line in lines if line.strip() and not line.startswith(b"#")]):
        raise InputError(f"{file} is empty")
    if [field.upper() for field in lines[0].split()[1:2]] == [b"IID"]:
        raise InputError(f"{file} starts with a header, which PLINK's files do not have; remove it")
    return lines


def _fields(bed: Location, suffix: str, count: int, some: Indices | None = None) -> list[list[str]]:
    """Of `some` records, or of all. Where tabs separate the fields, a name may have spaces."""
    if len(found := _lines(bed, suffix)) != count:
        raise StoreError(f"{bed.with_suffix(suffix)} has changed since it was opened")
    lines = [line.decode(errors="replace").strip() for line in pick(found, some) or ()]
    tabs = 5 if suffix == ".fam" else 4  # A .bim may lack its column of centimorgans.
    records = [line.split("\t" if line.count("\t") >= tabs else None) for line in lines]
    for number, record in zip(range(count) if some is None else some, records, strict=True):
        if len(record) < 5:
            file = bed.with_suffix(suffix)
            raise InputError(
                f"record {number + 1} of {file} has {len(record)} fields, and should have 6"
            )
    return records


def _samples(bed: Location, count: int) -> list[SampleId]:
    return [SampleId(*record[:2]) for record in _fields(bed, ".fam", count)]


def _variant_names(bed: Location, count: int) -> list[str]:
    """One that has no identifier is named by its chromosome and position."""
    records = _fields(bed, ".bim", count)
    return [f"{own[0]}:{own[-3]}" if own[1] == "." else own[1] for own in records]


def _variants(bed: Location, count: int, some: Indices) -> list[Variant]:
    return [Variant(own[0], *own[-3:]) for own in _fields(bed, ".bim", count, some)]


def _other_count(lines: Array, m: int) -> str | None:
    """The size of a file tells its samples only to within 3, but zeros pad each line's last byte."""
    if m % 4 and np.ptp(lines[:, -1] >> 2 * (m % 4)):
        return "more"
    if m % 4 == 1 or (lines[:, -1] >> 2 * ((m - 1) % 4)).any():
        return None
    calls = lines[:, :, None] >> np.arange(0, 8, 2, dtype=np.uint8) & 3
    zeros = calls.reshape(len(lines), -1)[:, :m] == 0
    is_odd = zeros.all(axis=0).sum() <= 3 and zeros.mean(axis=1).prod() < _BY_CHANCE
    return "fewer" if is_odd else None


def matrix(location: Location, array: str | None, memory: int) -> Source:
    choice.unnamed(location, array, vector=False)
    if (mode := location.head(3)[2:]) != _MARK[2:]:
        kind = "stored by samples" if mode == b"\0" else "a .pgen file of PLINK 2"
        raise InputError(f"{location} is {kind}; convert it with plink2 --make-bed")
    m, n = shape = len(_lines(location, ".fam")), len(_lines(location, ".bim"))
    size, needed = (location.info() or {}).get("size"), len(_MARK) + n * codes.line_bytes(m)
    if size not in (None, needed):
        raise StoreError(
            f"{location} has {size:,} bytes, but the {m} samples of its .fam and the {n} variants of "
            f"its .bim take {needed:,}; one of the three is cut short, or belongs to another set"
        )
    source = BedSource(location, shape)
    if other := _other_count(source.stored_lines(np.arange(min(n, _LOOKED_AT))), m):
        tables.warn(f"{location} seems to have {other} samples than the {m} of its .fam")
    if needed <= _SMALL:
        source.report_missing(int(source.tally(range(n))[0].sum()))
    return source


def vector(location: Location, array: str | None, length: int | None) -> tuple[Array, None]:
    raise InputError(f"{location} holds genotypes where a vector is needed")
