"""Whichever way a chunk is decoded, it gives the stored values or an error."""

import threading
import time
import uuid

import fsspec
import numcodecs
import numpy as np
import pytest
import scipy.sparse
import zarr
from zarr.codecs import BloscCodec, BytesCodec, GzipCodec, TransposeCodec

import mpdist
from mpdist.matrix.matrix import engine_of
from mpdist.sources.formats.zarr import plain
from mpdist.sources.formats.zarr.store import LocationStore

pytestmark = pytest.mark.filterwarnings("ignore:Numcodecs codecs are not in the Zarr")

#: Bytes that do not compress are stored as they are, so no decoder stumbles over wrong ones.
NOISE = np.random.default_rng(0).integers(-128, 128, (37, 50), "i1")
CHUNKS = 16, 20
INDEX_FIRST = {"shape": (32, 40), "index_location": "start"}
PLAIN = {
    "zstd": {},
    "raw": {"compressors": None},
    "blosc": {"compressors": BloscCodec()},
    "gzip": {"compressors": GzipCodec()},
    "v2 blosc": {"zarr_format": 2, "compressors": numcodecs.Blosc()},
    "v2 lz4": {"zarr_format": 2, "compressors": numcodecs.LZ4()},
    "v2 zlib by columns": {"zarr_format": 2, "compressors": numcodecs.Zlib(), "order": "F"},
    "v2 raw": {"zarr_format": 2, "compressors": None, "fill_value": None},
}
LAYOUTS = PLAIN | {
    "transposed": {"compressors": BloscCodec(), "filters": TransposeCodec(order=(1, 0))},
    "big-endian": {"serializer": BytesCodec(endian="big")},
    "big-endian shards": {"serializer": BytesCodec(endian="big"), "shards": (32, 40)},
    "numcodecs' blosc": {"compressors": {"name": "numcodecs.blosc", "configuration": {}}},
    "v2 blosc as a filter": {"zarr_format": 2, "compressors": None, "filters": numcodecs.Blosc()},
    "shards": {"shards": (32, 40), "compressors": BloscCodec()},
    "index first": {"shards": INDEX_FIRST},
    "index first, raw": {"shards": INDEX_FIRST, "compressors": None},
    "index first, blosc": {"shards": INDEX_FIRST, "compressors": BloscCodec()},
}


@pytest.fixture(params=["disk", "remote", "own array"])
def place(request, tmp_path):
    """The files of a store, and a function that writes an array there and gives what to open."""
    url = str(tmp_path) if request.param == "disk" else f"memory://{uuid.uuid4().hex}"
    files = fsspec.get_mapper(url)

    def write(data, layout, **more):
        zarr.create_array(made := {}, data=data, chunks=CHUNKS, **LAYOUTS[layout] | more)
        for key, value in made.items():
            files.fs.makedirs(f"{files.root}/{key}".rpartition("/")[0], exist_ok=True)
            files[key] = value.to_bytes()
        is_own = request.param == "own array"
        return zarr.open_array(zarr.storage.FsspecStore.from_url(url), mode="r") if is_own else url

    yield files, write
    files.clear()


def selections(rng, count):
    yield slice(0, 37), slice(0, 50)
    yield slice(0, 16), slice(0, 20)
    for _ in range(count):
        own = [slice(*np.sort(rng.choice(size + 1, 2, replace=False))) for size in NOISE.shape]
        if (axis := rng.integers(3)) < 2:
            own[axis] = np.sort(rng.choice(NOISE.shape[axis], rng.integers(1, 9), replace=False))
        yield tuple(own)


@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_chunk_that_is_cut_short_never_gives_other_values(place, layout):
    files, write = place
    source = engine_of(mpdist.open_matrix(write(NOISE, layout))).source
    whole = files[key := "0.0" if "v2" in layout else "c/0/0"]
    for kept in 0, 9, len(whole) // 3, len(whole) - 30, len(whole) - 5:
        files[key], refused = whole[:kept], 0
        for selection in selections(np.random.default_rng(kept), 6):
            try:
                found = source.select(*selection)
            except mpdist.StoreError:
                refused += 1
            else:
                np.testing.assert_array_equal(found, NOISE[selection], f"{kept} bytes")
        assert refused


@pytest.mark.parametrize("place", ["disk", "remote"], indirect=True)
@pytest.mark.parametrize("dtype", ["f4", ">c8"])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_any_selection_gives_the_stored_values(place, layout, dtype):
    data = NOISE.astype(dtype)
    source = engine_of(mpdist.open_matrix(place[1](data, layout))).source
    for selection in selections(np.random.default_rng(1), 8):
        np.testing.assert_array_equal(source.select(*selection), data[selection])


@pytest.mark.parametrize("place", ["remote"], indirect=True)
@pytest.mark.parametrize("layout", PLAIN)
def test_plain_chunks_are_fetched_once_and_without_zarrs_pipeline(place, layout, monkeypatch):
    data = NOISE.copy()
    data[15, 19] = np.uint8(plain._MARK).view("i1")
    data[16:32, 20:40] = fill = 0 if layout == "v2 raw" else 7
    where = place[1](data, layout, fill_value=fill or None)
    with pytest.warns(mpdist.StoreWarning, match="1 of the 9 chunks"):
        source = engine_of(mpdist.open_matrix(where)).source
    keys, fetch = [], LocationStore.fetch
    monkeypatch.delattr(LocationStore, "get")
    monkeypatch.setattr(LocationStore, "fetch", lambda *own: keys.append(own[1]) or fetch(*own))
    np.testing.assert_array_equal(source.select(slice(0, 37), slice(0, 50)), data)
    assert len(keys) == len(set(keys)) == 9
    np.testing.assert_array_equal(source.select(slice(0, 37), slice(0, 20)), data[:, :20])


@pytest.mark.parametrize("place", ["remote"], indirect=True)
def test_a_line_across_large_chunks_holds_few_of_them_at_once(place, monkeypatch):
    source = engine_of(mpdist.open_matrix(place[1](NOISE, "zstd"))).source
    room, fetch = threading.Semaphore(2), LocationStore.fetch

    def counted(*own):
        assert room.acquire(blocking=False)
        time.sleep(0.02)
        room.release()
        return fetch(*own)

    monkeypatch.setattr(plain, "_AT_ONCE", 2 * 16 * 20)
    monkeypatch.setattr(LocationStore, "fetch", counted)
    rows = np.array([0, 20, 36])
    np.testing.assert_array_equal(source.select(rows, slice(0, 50)), NOISE[rows])


@pytest.mark.parametrize("rows", [15, 17])
@pytest.mark.parametrize("layout", PLAIN)
def test_a_sound_chunk_of_another_size_is_an_error(place, layout, rows):
    files, write = place
    source = engine_of(mpdist.open_matrix(write(NOISE, layout))).source
    zarr.create_array(other := {}, data=NOISE, chunks=(rows, 20), **LAYOUTS[layout])
    key = "0.0" if "v2" in layout else "c/0/0"
    files[key] = other[key].to_bytes()
    with pytest.raises(mpdist.StoreError):
        source.select(slice(0, 16), slice(0, 20))


@pytest.mark.parametrize("layout", ["v2 blosc", "index first, blosc"])
def test_workers_refuse_a_cut_chunk_of_an_array_that_the_driver_has_read(tmp_path, client, layout):
    zarr.create_array(tmp_path, data=NOISE, chunks=CHUNKS, **LAYOUTS[layout])
    file = tmp_path / ("0.0" if "v2" in layout else "c/0/0")
    file.write_bytes(file.read_bytes()[:-5])
    matrix = mpdist.open_matrix(tmp_path, client=client)
    engine_of(matrix).source.select(np.array([36]), slice(0, 50))
    with pytest.raises(mpdist.StoreError, match="cut short"):
        matrix.rmatvec(np.ones(37))


@pytest.mark.parametrize("part", ["X/data", "X/indices", "X/indptr", "obs/_index"])
def test_a_cut_part_of_a_sparse_group_is_an_error(tmp_path, part):
    own, root = scipy.sparse.csr_array(NOISE), zarr.open_group(tmp_path, zarr_format=2)
    root.create_group("X", attributes={"encoding-type": "csr_matrix", "shape": own.shape})
    root.create_group("obs", attributes={"_index": "_index"})
    root.create_group("var")
    parts = {f"X/{name}": getattr(own, name) for name in ("data", "indices", "indptr")}
    for name, data in (parts | {"obs/_index": np.arange(37).astype("U2")}).items():
        root.create_array(name, data=data, compressors=numcodecs.Blosc(clevel=0))
    (file := tmp_path / part / "0").write_bytes(file.read_bytes()[:-3])
    with pytest.raises(mpdist.StoreError, match="cut short"):
        mpdist.open_matrix(tmp_path).rmatvec(np.ones(37))
