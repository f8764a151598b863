"""Finding the matrix or the vector in a Zarr store, which may be zipped."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import zarr

from mpdist._arrays import Array
from mpdist.errors import InputError, StoreError
from mpdist.sources.formats import anndata, choice, sparse_arrays
from mpdist.sources.formats.zarr import sgkit
from mpdist.sources.formats.zarr.array import Decoded, ZarrSource
from mpdist.sources.formats.zarr.guards import whole
from mpdist.sources.formats.zarr.store import LocationStore
from mpdist.sources.formats.zarr.zipped import ZipFolder
from mpdist.sources.source import Source
from mpdist.storage.location import Location


class _Entries:
    """Reads those of a sparse group."""

    def __init__(self, group: Any, location: Location) -> None:
        # Each has a store of its own, which knows the chunks that it lacks.
        self._parts = [
            Decoded(
                zarr.open_array(
                    LocationStore(group.store.location),
                    path=f"{group.path}/{name}".lstrip("/"),
                    mode="r",
                ),
                location,
            )
            for name in ("data", "indices")
        ]

    def __call__(self, start: int, stop: int) -> tuple[Array, Array]:
        values, places = (own[(slice(start, stop),)] for own in self._parts)
        return values, places


@contextmanager
def _opening(location: Location) -> Iterator[None]:
    try:
        # zarr warns of what it finds beside the arrays, and of codecs outside its specification.
        with warnings.catch_warnings(action="ignore"):
            yield
    except (InputError, StoreError):
        raise
    except Exception as error:
        raise StoreError(f"cannot open the Zarr store {location}: {error}") from None


def _find(
    location: Location, name: str | None, zipped: bool, vector: bool, length: int | None = None
) -> tuple[Any, Any, Location]:
    """The root, the array or the sparse group that is meant, and where that lies."""
    with _opening(location):
        root = zarr.open(LocationStore(ZipFolder.of(location) if zipped else location), mode="r")
        if isinstance(root, zarr.Group) and not anndata.sparse_form(root):
            node = _member(
                root,
                location,
                name if vector else name or _default_array(root),
                vector,
                length,
            )
            return root, node, location if zipped else location / node.path
    if name is not None:
        raise InputError(f"{location} is a single array, so it has no array named {name!r}")
    return root, root, location


def _default_array(root: zarr.Group) -> str | None:
    return anndata.default_array(root) or sgkit.default_array(root)


def _member(
    group: zarr.Group, location: Location, name: str | None, vector: bool, length: int | None
) -> Any:
    named = None if name is None else group.get(name.strip("/"))
    if isinstance(named, zarr.Array) or (named is not None and anndata.sparse_form(named)):
        return named
    if not group.store.supports_listing and group.metadata.consolidated_metadata is None:
        raise InputError(f"the arrays in {location} cannot be listed; give the URL of one of them")
    shapes: dict[str, tuple[int, ...]] = {}
    for path, node in sorted(members := dict(group.members(max_depth=None)).items()):
        if isinstance(node, zarr.Array) and path.rpartition("/")[0] not in shapes:
            shapes[path] = node.shape
        elif not vector and (form := anndata.sparse_form(node)):
            shapes[path] = form[0]
    return dict(members)[choice.choose(location, shapes, name, vector=vector, length=length)]


def matrix(
    location: Location, array: str | None, memory: Callable[[], int], *, zipped: bool
) -> Source:
    root, node, where = _find(location, array, zipped, vector=False)
    if form := anndata.sparse_form(node):
        with _opening(location):
            starts = whole(node["indptr"])
        arrays = sparse_arrays.Arrays(where, *form, starts, _Entries(node, where))
        source = sparse_arrays.open_arrays(arrays, memory(), "sparse Zarr group")
    elif sgkit.holds_alleles(node, where):
        source = sgkit.SgkitSource(node, where)
    else:
        source = ZarrSource(node, where)
    if node is root:
        return source
    source.identity = replace(
        source.identity, notes=(*choice.notes(node.path), *source.identity.notes)
    )
    with _opening(location):
        # The array's store takes any other key that is absent for a lost chunk.
        fresh = zarr.open_group(LocationStore(root.store.location), mode="r")
        if isinstance(source, sgkit.SgkitSource):
            source.identity = replace(source.identity, names=sgkit.names(fresh, source.shape))
        return anndata.named(source, fresh, node.path, whole)


@contextmanager
def root(location: Location, *, zipped: bool) -> Iterator[tuple[Any, anndata.Read]]:
    """The store's top group or array, and what reads one of its arrays."""
    with _opening(location):
        store = LocationStore(ZipFolder.of(location) if zipped else location)
        yield zarr.open(store, mode="r"), whole


def vector(
    location: Location, array: str | None, length: int | None, *, zipped: bool
) -> tuple[Array, str | None]:
    _, stored, where = _find(location, array, zipped, True, length)
    if not isinstance(stored, zarr.Array):
        raise InputError(f"{where} is a sparse matrix where a vector is needed")
    if length not in (None, stored.size):
        raise InputError(f"{where} has the shape {stored.shape}, but {length} entries are needed")
    return Decoded(stored, where)[(slice(None),) * stored.ndim], stored.path or None
