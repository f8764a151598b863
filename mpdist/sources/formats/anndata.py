"""AnnData and sparse groups, in HDF5 or in Zarr. A node is a group or an array of either library."""

from collections.abc import Callable
from dataclasses import replace
from operator import itemgetter
from typing import Any

import numpy as np

from mpdist.sources.names import Names
from mpdist.sources.source import Source
from mpdist.sources.windows import COLUMNS, ROWS, Axis

_WHOLE = itemgetter(...)


def text(value: Any) -> str:
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def _is_group(node: Any) -> bool:
    return not hasattr(node, "shape")


def sparse_form(node: Any) -> tuple[tuple[int, ...], Axis] | None:
    """The shape of a sparse group, and the axis whose lines it compresses."""
    if not (_is_group(node) and all(name in node for name in ("data", "indices", "indptr"))):
        return None
    attributes = node.attrs
    stated = text(attributes.get("encoding-type", attributes.get("h5sparse_format", "")))[:3]
    shape = attributes.get("shape", attributes.get("h5sparse_shape"))
    if shape is None and "shape" in node:  # Cell Ranger has it as an array, and compresses columns.
        shape, stated = node["shape"][...], stated or ("csc" if "barcodes" in node else "")
    if np.shape(shape) != (2,):
        return None
    m, n = map(int, shape)
    if not stated and m != n:
        stated = "csr" if node["indptr"].shape[0] == m + 1 else "csc"
    return ((m, n), ROWS if stated == "csr" else COLUMNS) if stated in ("csr", "csc") else None


def is_anndata(root: Any) -> bool:
    return text(root.attrs.get("encoding-type", "")) == "anndata" or all(
        name in root and _is_group(root[name]) for name in ("obs", "var")
    )


def default_array(root: Any) -> str | None:
    """Its other arrays are embeddings, graphs and layers, which are taken only by name."""
    return "X" if is_anndata(root) else None


def _index(root: Any, frame: str, count: int, read: Callable[[Any], Any]) -> list[str] | None:
    if frame not in root or text(root[frame].attrs.get("_index", "")) not in root[frame]:
        return None
    node = root[frame][text(root[frame].attrs["_index"])]
    if _is_group(node) and "categories" in node:
        values = np.asarray(read(node["categories"]))[read(node["codes"])]
    else:
        values = read(node["values"] if _is_group(node) else node)
    return list(map(text, values)) if len(values) == count else None


def named(source: Source, root: Any, array: str, read: Callable[[Any], Any] = _WHOLE) -> Source:
    """With the names of its cells and genes, if it is part of an AnnData."""
    if is_anndata(root):
        (m, n), top = source.shape, array.partition("/")[0]
        genes = {"X": "var", "layers": "var", "raw": "raw/var"}.get(top)
        rows = _index(root, "obs", m, read) if genes or top in ("obsm", "obsp") else None
        names = Names.listed(rows, _index(root, genes, n, read) if genes else None)
        source.identity = replace(source.identity, names=names, form=source.form)
    return source
