"""AnnData and sparse groups, in HDF5 or in Zarr. A node is a group or an array of either library."""

from collections.abc import Callable
from dataclasses import replace
from operator import itemgetter
from typing import Any, TypeAlias

import numpy as np

from mpdist._arrays import Array
from mpdist.sources.names import Names
from mpdist.sources.source import Source
from mpdist.sources.windows import COLUMNS, ROWS, Axis

#: Reads a whole array.
Read: TypeAlias = Callable[[Any], Any]
WHOLE: Read = itemgetter(...)


def text(value: Any) -> str:
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def _is_group(node: Any) -> bool:
    return not hasattr(node, "shape")


def _fields(node: Any) -> tuple[str, ...]:
    """Before anndata 0.7, a frame was one array of records, with the index as its first field."""
    return () if _is_group(node) else np.dtype(node.dtype).names or ()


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
        name in root and (_is_group(root[name]) or _fields(root[name])) for name in ("obs", "var")
    )


def default_array(root: Any) -> str | None:
    """Its other arrays are embeddings, graphs and layers, which are taken only by name."""
    return "X" if is_anndata(root) else None


def column_names(root: Any, frame: str) -> list[str]:
    if fields := _fields(node := root[frame]):
        return list(fields[1:])
    hidden = text(node.attrs.get("_index", "")), "__categories"
    listed = node.attrs.get("column-order")
    return [text(own) for own in (node if listed is None else listed) if text(own) not in hidden]


def _plain(values: Any) -> Array:
    """Text of any encoding as words."""
    array = np.asarray(values)
    if array.dtype.kind in "biufc":
        return array
    return np.array([*map(text, array.ravel())], str).reshape(array.shape)


def column(root: Any, frame: str, name: str, read: Read) -> tuple[Array, Array, bool]:
    """Its values, which of them are missing, and whether they are the levels of a category."""
    group, categories = root[frame], None
    if _fields(group):
        values, stored = read(group)[name], f"uns/{name}_categories"
        categories = root[stored] if stored in root else None  # noqa: SIM401
    elif not _is_group(node := group[name]):
        values = read(node)
        categories = group["__categories"][name] if "categories" in node.attrs else None
    elif "codes" in node:
        values, categories = read(node["codes"]), node["categories"]
    else:
        return _plain(read(node["values"])), np.asarray(read(node["mask"]), bool), False
    if categories is None:
        return _plain(values), np.zeros(len(values), bool), False
    levels = _plain(read(categories["values"] if _is_group(categories) else categories))
    codes = np.asarray(values)
    return levels[codes] if len(levels) else np.zeros(len(codes)), codes < 0, True


def index(root: Any, frame: str, read: Read) -> list[str] | None:
    """The names of a frame's rows."""
    if frame not in root:
        return None
    name = next(iter(_fields(root[frame])), None) or text(root[frame].attrs.get("_index", ""))
    if not (_fields(root[frame]) or (name and _is_group(root[frame]) and name in root[frame])):
        return None
    return list(map(str, column(root, frame, name, read)[0].tolist()))


def named(source: Source, root: Any, array: str, read: Read = WHOLE) -> Source:
    """With the names of its cells and genes, if it is part of an AnnData."""

    def names_in(frame: str | None, count: int) -> list[str] | None:
        found = index(root, frame, read) if frame else None
        return found if found and len(found) == count else None

    if is_anndata(root):
        (m, n), top = source.shape, array.partition("/")[0]
        genes = {"X": "var", "layers": "var", "raw": "raw/var"}.get(top)
        cells = "obs" if genes or top in ("obsm", "obsp") else None
        names = Names.listed(names_in(cells, m), names_in(genes, n))
        source.identity = replace(source.identity, names=names, form=source.form)
    return source
