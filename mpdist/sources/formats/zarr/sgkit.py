"""Genotypes in Zarr, as sgkit and bio2zarr write them: alleles by variant, sample and ploidy."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from mpdist import _checks
from mpdist._arrays import Array, Indices
from mpdist._jit import lean_kernel
from mpdist.errors import InputError
from mpdist.sources.costs import medium_of
from mpdist.sources.dense import frozen
from mpdist.sources.formats import anndata
from mpdist.sources.formats.zarr import guards
from mpdist.sources.formats.zarr.array import Decoded
from mpdist.sources.identity import SourceIdentity
from mpdist.sources.names import Names, Variant
from mpdist.sources.packed import codes
from mpdist.sources.packed.source import PackedSource, packed_costs
from mpdist.sources.windows import aligned_spans, as_slice
from mpdist.storage.location import Location

ARRAY = "call_genotype"
_NOTE = "samples by variants, as counts of the alleles that are not the reference"
#: About so many calls are decoded at a time, unless a chunk has more.
_AT_ONCE = 1 << 23


def default_array(root: Any) -> str | None:
    """The genotypes, unless the group's one matrix is something else, such as dosages."""
    if ARRAY not in root:
        return None
    members = root.members(max_depth=None) if root.store.supports_listing else ()
    shapes = {name: getattr(node, "shape", ()) for name, node in members}
    matrices = [name for name, shape in shapes.items() if len(shape) == 2 and min(shape) > 1]
    is_other = len(matrices) == 1 and not matrices[0].startswith((ARRAY, "variant_", "sample_"))
    return matrices[0] if is_other else ARRAY


def holds_alleles(node: Any, location: Location) -> bool:
    return len(getattr(node, "shape", ())) == 3 and (node.basename or location.name) == ARRAY


class SgkitSource(PackedSource):
    def __init__(self, array: Any, location: Location) -> None:
        n, m, ploidy = array.shape
        if not 0 < ploidy <= 2 or np.dtype(array.dtype).kind != "i":
            raise InputError(
                f"{location} has {ploidy} alleles of {array.dtype} in a call, where one or two "
                "integers are needed; save the dosages as a matrix"
            )
        self.shape, self._chunk = _checks.matrix_shape((m, n)), array.chunks[1]
        self._alleles = Decoded(array, location, raw=True)
        self.costs = packed_costs(self.shape, medium_of(location), array.chunks[0])
        self.identity = SourceIdentity("sgkit genotypes", location, notes=(_NOTE,), form="packed")

    def _read(self, indices: Indices) -> Array:
        m, whole = self.shape[0], indices[-1] - indices[0] + 1 == len(indices)
        variants = slice(indices[0], indices[-1] + 1) if whole else indices
        lines = np.empty((len(indices), codes.line_bytes(m)), np.uint8)
        step = int(np.lcm(self._chunk, 4))
        for samples in aligned_spans(range(m), step * max(1, _AT_ONCE // (step * len(indices)))):
            alleles = self._alleles[variants, as_slice(samples), slice(None)]
            _count(frozen(alleles), calls := np.empty(alleles.shape[:2], np.int8))
            lines[:, samples.start // 4 : codes.line_bytes(samples.stop)] = codes.encoded(calls)
        return codes.columns(lines, m)


@lean_kernel
def _count(alleles: Array, out: Array) -> None:
    """Allele 0 is the reference, −1 is unknown, and −2 fills the place that a haploid call lacks."""
    diploid = alleles.shape[2] == 2
    for j in range(len(alleles)):
        for i in range(alleles.shape[1]):
            first, second = alleles[j, i, 0], alleles[j, i, 1] if diploid else -2
            out[j, i] = -1 if first < 0 or second == -1 else (first > 0) + (second > 0)


def names(root: Any, shape: tuple[int, int]) -> Names:
    def read(name: str, count: int) -> list[str] | None:
        if name not in root or root[name].shape != (count,):
            return None
        return list(map(anndata.text, guards.whole(root[name])))

    variants = read("variant_id", shape[1])
    known = Names.listed(
        read("sample_id", shape[0]), None if set(variants or ".") == {"."} else variants
    )
    if "variant_allele" not in root or root["variant_allele"].shape[:-1] != shape[1:]:
        return known
    sites = read("variant_contig", shape[1]), read("variant_position", shape[1])
    contigs = guards.whole(root["contig_id"]) if "contig_id" in root else root.attrs.get("contigs")
    return replace(
        known, variants=partial(_variants, guards.whole(root["variant_allele"]), contigs, *sites)
    )


def _variants(
    alleles: Array,
    contigs: Any,
    contig_numbers: list[str] | None,
    positions: list[str] | None,
    some: Indices,
) -> list[Variant]:
    """Where a site has several alternative alleles, they are counted together."""
    found = []
    for j in some.tolist():
        reference, *others = map(anndata.text, alleles[j])
        known = contigs is not None and contig_numbers
        chromosome = anndata.text(contigs[int(contig_numbers[j])]) if known else "0"  # type: ignore[index]
        counted = ",".join(filter(None, others)) or "."
        found.append(Variant(chromosome, positions[j] if positions else "0", counted, reference))
    return found
