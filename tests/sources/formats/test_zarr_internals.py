"""zarrs decodes what lies on a disk, and zarr does where that cannot be done."""

import sys

import numcodecs
import numpy as np
import pytest
import zarr

import mpdist
from mpdist.matrix.matrix import engine_of
from mpdist.sources.formats.zarr import internals
from mpdist.sources.formats.zarr.store import LocationStore

A = np.random.default_rng(0).standard_normal((37, 50)).astype("f4")
LAYOUTS = {
    "zstd": {},
    "shards": {"shards": (20, 32)},
    "v2": {"zarr_format": 2},
    "v2 by columns": {"zarr_format": 2, "order": "F"},
    "transposed": {"filters": [zarr.codecs.TransposeCodec(order=(1, 0))]},
    "big-endian": {"serializer": zarr.codecs.BytesCodec(endian="big")},
}


@pytest.fixture
def reads(monkeypatch):
    """Those that go through zarr's own pipeline."""
    keys, get = [], LocationStore.get
    monkeypatch.setattr(
        LocationStore, "get", lambda *own, **more: keys.append(own[1]) or get(*own, **more)
    )
    return keys


@pytest.mark.parametrize("layout", LAYOUTS)
def test_zarrs_reads_each_layout_and_leaves_zarrs_settings_alone(tmp_path, reads, layout):
    zarr.create_array(tmp_path, name="group/A", data=A, chunks=(10, 16), **LAYOUTS[layout])
    matrix, before = mpdist.open_matrix(tmp_path), zarr.config.get("codec_pipeline.path")
    reads.clear()
    np.testing.assert_allclose(matrix.rmatvec(np.arange(37)), np.arange(37.0) @ A)
    assert not reads or layout == "v2 by columns"  # zarrs refuses that order.
    assert zarr.config.get("codec_pipeline.path") == before


@pytest.mark.parametrize("lack", ["zarrs", "its pipeline", "zarr's loop", "its threads"])
def test_doing_without(tmp_path, reads, monkeypatch, lack):
    zarr.create_array(tmp_path, data=A, chunks=(10, 16))
    if lack == "zarrs":
        monkeypatch.setattr(internals, "zarrs", None)
    elif lack == "its pipeline":
        monkeypatch.delattr("zarrs.pipeline.get_codec_pipeline_impl")
    elif lack == "its threads":
        monkeypatch.setattr(internals, "_started", [-1])
    else:
        monkeypatch.setitem(sys.modules, "zarr.core.sync", None)
    matrix = mpdist.open_matrix(tmp_path)
    reads.clear()
    np.testing.assert_allclose(matrix.rmatvec(np.arange(37)), np.arange(37.0) @ A)
    assert bool(reads) == (lack != "zarr's loop")


@pytest.mark.parametrize("compressors", ["auto", None])
@pytest.mark.parametrize(
    "spoil",
    [lambda p: p.unlink(), lambda p: p.write_bytes(p.read_bytes()[: p.stat().st_size // 2])],
)
def test_a_chunk_that_is_lost_or_cut_while_open_is_an_error(tmp_path, spoil, compressors):
    zarr.create_array(tmp_path, data=A, chunks=(10, 16), compressors=compressors)
    matrix = mpdist.open_matrix(tmp_path)
    spoil(tmp_path / "c/3/3")
    with pytest.raises(mpdist.StoreError):
        matrix.rmatvec(np.ones(37))


@pytest.mark.parametrize("shards", [None, (20, 32)])
def test_a_checksum_is_verified_when_a_part_of_a_chunk_or_shard_is_read(tmp_path, shards):
    codecs = [zarr.codecs.Crc32cCodec()]
    zarr.create_array(tmp_path, data=A, chunks=(10, 16), shards=shards, compressors=codecs)
    data = (file := tmp_path / "c/0/0").read_bytes()
    file.write_bytes(bytes([data[0] ^ 16]) + data[1:])
    with pytest.raises(mpdist.StoreError, match="checksum"):
        engine_of(mpdist.open_matrix(tmp_path)).source.select(slice(0, 5), slice(0, 5))


def test_a_shard_that_is_emptied_while_open_is_an_error(tmp_path):
    zarr.create_array(tmp_path, data=A, chunks=(10, 16), shards=(20, 32))
    source = engine_of(mpdist.open_matrix(tmp_path)).source
    (tmp_path / "c/0/0").write_bytes(b"")
    with pytest.raises(mpdist.StoreError, match="c/0/0 is cut short"):
        source.read(source.whole)


def test_a_filter_that_computes_is_left_to_zarr(tmp_path):
    scaled = numcodecs.FixedScaleOffset(1700000001, 10, "f8", "i4")
    data = 1700000001 + np.arange(12.0).reshape(3, 4)
    zarr.create_array(tmp_path, data=data, zarr_format=2, filters=[scaled])
    np.testing.assert_array_equal(mpdist.open_matrix(tmp_path).matvec([1, 0, 0, 0]), data[:, 0])
