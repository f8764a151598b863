"""Only the files that a Delta table's log has left live are read."""

import json
from urllib.parse import quote

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from truth import dense

from mpdist import InputError, StoreError, open_matrix
from mpdist.storage.location import Location

PROTOCOL = {"protocol": {"minReaderVersion": 1, "minWriterVersion": 2}}
METADATA = {"metaData": {"id": "t", "partitionColumns": [], "configuration": {}}}
VECTOR = {"storageType": "u", "pathOrInlineDv": "ab", "cardinality": 1}
CHECKPOINT = pa.schema(
    {
        "add": pa.struct(
            {
                "path": pa.string(),
                "partitionValues": pa.map_(pa.string(), pa.string()),
                "deletionVector": pa.struct({"storageType": pa.string()}),
            }
        ),
        "remove": pa.struct({"path": pa.string()}),
        "metaData": pa.struct(
            {
                "partitionColumns": pa.list_(pa.string()),
                "configuration": pa.map_(pa.string(), pa.string()),
            }
        ),
        "protocol": pa.struct({"minReaderVersion": pa.int32()}),
    }
)


def add(root, path, value, **more):
    (root / path).parent.mkdir(parents=True, exist_ok=True)
    pq.write_table(pa.table({"u": [float(value)] * 2, "v": [0.5, 1.5]}), root / path)
    return {"add": {"path": quote(path), **more}}


def remove(path):
    return {"remove": {"path": quote(path)}}


def commit(root, version, *actions):
    (root / "_delta_log").mkdir(exist_ok=True)
    (root / f"_delta_log/{version:020d}.json").write_text("\n".join(map(json.dumps, actions)))


def checkpoint(root, version, actions, count):
    for k in range(count):
        part = f".{k + 1:010d}.{count:010d}" * (count > 1)
        file = root / f"_delta_log/{version:020d}.checkpoint{part}.parquet"
        pq.write_table(pa.Table.from_pylist(actions[k::count], CHECKPOINT), file)
    return file


def values(root):
    return sorted(dense(root)[::2, 0].tolist())


@pytest.mark.parametrize("seed", range(6))
def test_a_history_of_appends_deletes_and_checkpoints(tmp_path, seed):
    rng, live = np.random.default_rng(seed), {}
    for version in range(9):
        gone = [path for path in live if rng.random() < 0.3]
        path = f"town=a b%3A{version % 2}/part-{version}.parquet"
        live = {own: value for own, value in live.items() if own not in gone} | {path: version}
        first = [PROTOCOL, METADATA] * (not version)
        commit(tmp_path, version, *first, add(tmp_path, path, version), *map(remove, gone))
        if version in (3, 6) and seed % 3:
            state = [{"add": {"path": quote(own)}} for own in live] + [*map(remove, gone)]
            last = checkpoint(tmp_path, version, [PROTOCOL, METADATA, *state], seed % 3)
            if version == 6 and seed == 2:
                last.unlink()  # Its writer has failed.
            else:
                for old in range(version):
                    (tmp_path / f"_delta_log/{old:020d}.json").unlink(missing_ok=True)
        assert values(tmp_path) == sorted(live.values())
    add(tmp_path, "never-committed.parquet", 99)
    assert values(tmp_path) == sorted(live.values())


def test_a_table_in_a_bucket_says_what_was_read(tmp_path):
    metadata = {"metaData": {"partitionColumns": ["year"]}}
    commit(tmp_path, 0, PROTOCOL, metadata, add(tmp_path, "year=1/a.parquet", 1))
    commit(tmp_path, 1, add(tmp_path, "year=1/b.parquet", 2), remove("year=1/a.parquet"))
    for path in Location(tmp_path).files():
        Location(f"memory://delta/t/{path}").write((tmp_path / path).read_bytes())
    assert values("memory://delta/t") == [2]
    assert "version 1; its partition columns 'year'" in repr(open_matrix("memory://delta/t"))
    for partition in "memory://delta/t/year=1", tmp_path / "year=1":
        with pytest.raises(InputError, match="partition of a Delta table"):
            open_matrix(partition)


@pytest.mark.parametrize(
    ("actions", "cause"),
    [
        ([{"add": {"path": "a", "deletionVector": VECTOR}}, remove("a")], "deletion vectors"),
        ([{"metaData": {"configuration": {"delta.columnMapping.mode": "name"}}}], "column mapping"),
        ([{"protocol": {"minReaderVersion": 3, "readerFeatures": ["new"]}}], "feature 'new'"),
        ([{"protocol": {"minReaderVersion": 4}}], "version 4"),
        ([{"add": {"path": "file:///elsewhere/b"}}], "absolute paths"),
        ([remove("a")], "without rows"),
    ],
)
def test_what_cannot_be_read_rightly_is_refused(tmp_path, actions, cause):
    features = {"protocol": {"minReaderVersion": 3, "readerFeatures": ["deletionVectors"]}}
    commit(tmp_path, 0, features, METADATA, add(tmp_path, "a", 1))
    assert values(tmp_path) == [1]
    commit(tmp_path, 1, *actions)
    with pytest.raises(InputError, match=f"Delta table .*{cause}"):
        open_matrix(tmp_path)


def test_a_table_that_is_damaged(tmp_path):
    commit(tmp_path, 0, PROTOCOL, METADATA, add(tmp_path, "a", 1))
    commit(tmp_path, 2, {"add": {"path": "b"}})
    with pytest.raises(InputError, match="no commit 1"):
        open_matrix(tmp_path)
    commit(tmp_path, 1)
    with pytest.raises(StoreError, match="lacks the files 'b'"):
        open_matrix(tmp_path)
    (tmp_path / f"_delta_log/{2:020d}.json").write_text('{"add": {"pa')
    with pytest.raises(StoreError, match="as a Delta table"):
        open_matrix(tmp_path)


@pytest.mark.parametrize(
    ("mark", "given", "kind"),
    [
        ("metadata/v1.metadata.json", "", "Iceberg"),
        ("metadata/v1.metadata.json", "data", "Iceberg"),
        (".hoodie/hoodie.properties", "", "Hudi"),
        ("data/.hoodie_partition_metadata", "data", "Hudi"),
        (f"data/_delta_log/{0:020d}.json", "", "Delta"),
    ],
)
def test_other_tables_with_a_log_are_refused(tmp_path, mark, given, kind):
    add(tmp_path, "data/part-0.parquet", 1)
    Location(tmp_path / mark).write(b"{}")
    with pytest.raises(InputError, match=f"{kind} table"):
        open_matrix(tmp_path / given)
