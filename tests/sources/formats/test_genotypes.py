"""Genotypes, against bed-reader's reading of the files that it wrote."""

import json
import os
import subprocess
import sys
import warnings

import fsspec
import numpy as np
import pandas as pd
import pytest
import xarray
import zarr
from bed_reader import open_bed, to_bed
from crowded import assert_lasso
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from truth import assert_certified, dense

import mpdist
from mpdist.matrix import statistics, verification
from mpdist.matrix.held.on_driver import OnDriver
from mpdist.matrix.matrix import engine_of
from mpdist.sources.formats import plink
from mpdist.sources.packed import codes

pytestmark = pytest.mark.filterwarnings("ignore:.*calls in .* are missing:mpdist.StoreWarning")


def calls(m, n, seed=0, missing=0.05):
    """Neighbours are in linkage. With room, one column is constant and one is all missing."""
    rng = np.random.default_rng(seed)
    z = rng.standard_normal((2, m, n))
    for j in range(1, n):
        z[..., j] = 0.8 * z[..., j - 1] + 0.6 * z[..., j]
    G = (z < rng.uniform(-1.5, 0.5, n)).sum(axis=0).astype(float)
    G[:, 3:4] = 2
    G[rng.random((m, n)) < missing] = np.nan
    G[:, 5:6] = np.nan if missing else 0
    return G


def filled(G):
    known = ~np.isnan(G)
    return np.where(known, G, np.nansum(G, axis=0) / np.maximum(known.sum(axis=0), 1))


def bed(folder, G, **properties):
    to_bed(path := folder / "study.v2.bed", G, properties=properties)
    return path


def assert_reads_as(matrix, A):
    rng, (m, n) = np.random.default_rng(0), A.shape
    assert matrix.shape == A.shape
    rows, columns = rng.integers(0, m, 5), rng.integers(0, n, 9)
    for _ in "from storage", "from the cache":
        assert_allclose(matrix.rows(rows), A[rows], atol=1e-15)
        assert_allclose(matrix.columns(columns), A[:, columns], atol=1e-15)
        for count in 1, 2, 3, 9:
            x, y = rng.standard_normal((count, n)), rng.standard_normal((count, m))
            ax, aty = engine_of(matrix).products(x, y)
            assert_allclose(ax, x @ A.T, atol=1e-11)
            assert_allclose(aty, y @ A, atol=1e-11)


@pytest.mark.parametrize("shape", [(1, 1), (3, 7), (32, 40), (33, 6), (95, 301), (8301, 21)])
def test_a_file_reads_as_bed_reader_reads_it(tmp_path, shape):
    path = bed(tmp_path, calls(*shape))
    with open_bed(path) as theirs, mpdist.open_matrix(path) as ours:
        assert_reads_as(ours, filled(theirs.read(dtype="float64")))
        assert (ours.row_names, ours.column_names) == (list(theirs.iid), list(theirs.sid))
        assert "first allele" in repr(ours)


@settings(max_examples=60)
@given(st.integers(1, 200), st.integers(0, 2**32 - 1), st.sampled_from([0.02, 0.5, None]))
def test_codes_survive_packing_picking_and_any_span(m, seed, dropped):
    rng = np.random.default_rng(seed)
    lines = rng.integers(-1, 3, (3, m), np.int8)
    words, span = codes.columns(codes.encoded(lines), m), range(*np.sort(rng.integers(0, m + 1, 2)))
    assert_array_equal(codes.decoded(words, span, codes.CALLS), lines[:, span.start : span.stop])
    assert_array_equal(codes.counts(words, m), (lines[..., None] == codes.CALLS).sum(axis=1))
    rows = rng.integers(0, m, 70) if dropped is None else np.flatnonzero(rng.random(m) > dropped)
    rows = np.append(rows, m - 1)
    expected = codes.columns(codes.encoded(lines[:, rows]), len(rows), codes.fills(words))
    assert_array_equal(codes.picked(words, codes.runs(rows)), expected)


KERNELS = """
import numpy as np
from mpdist.matrix.held import packed_kernels
from mpdist.sources.packed import codes, kernels
rng = np.random.default_rng(0)
lines, y = rng.integers(-1, 3, (4, 77), np.int8), rng.standard_normal(77)
words = codes.columns(codes.encoded(lines), 77, np.full(4, 0.25))
for kind, error in (np.float32, 1e-4), (np.float64, 1e-12):
    v, four = codes.padded(y, kind), (tuple(np.arange(4, dtype="u8")), (kind(0.5),) * 4)
    found = packed_kernels._dots(words, four, 0, len(v), v, codes.padded(np.ones(77), kind))
    assert np.abs(found - (np.where(lines < 0, 0.25, lines) - 0.5) @ y).max() < error
"""


@pytest.mark.servers
@pytest.mark.parametrize("features", ["", "+avx,+avx2,+fma"], ids=["plain", "avx2"])
def test_the_kernels_of_other_processors_agree(features, tmp_path):
    from llvmlite.binding import get_host_cpu_features

    if features and not get_host_cpu_features().get("avx2"):
        pytest.skip("this processor has no AVX2")
    own = {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": features}
    own["NUMBA_CACHE_DIR"] = str(tmp_path)
    subprocess.run([sys.executable, "-c", KERNELS], env=os.environ | own, check=True)


def test_moments_under_weights_and_their_exact_zeros(tmp_path):
    A = filled(G := calls(70, 40))
    weights = np.where(A[:, 0] == A[9, 0], np.linspace(0.1, 3, 70), 0)
    engine = engine_of(mpdist.open_matrix(bed(tmp_path, G)))
    (plain, weighted), aty = statistics.moments(engine, weights[None], [weights])
    for found, own in (plain, np.ones(70)), (weighted, weights):
        assert_allclose(found.mean, mean := own @ A / own.sum())
        assert_allclose(found.squared_deviations, own @ (A - mean) ** 2, atol=1e-12)
        assert_array_equal([found.low, found.high], [A.min(axis=0), A.max(axis=0)])
    assert weighted.squared_deviations[0] == plain.squared_deviations[3] == 0
    assert_allclose(aty[0], weights @ A)


@pytest.mark.parametrize("small", [True, False], ids=["on opening", "on the first pass"])
def test_missing_calls_are_counted_once(tmp_path, monkeypatch, small):
    monkeypatch.setattr(plink, "_SMALL", 10**6 * small)
    path = bed(tmp_path, G := calls(61, 90))
    with warnings.catch_warnings(record=True, action="always") as seen:
        matrix = mpdist.open_matrix(path)
        assert len(seen) == small
        mpdist.solve(mpdist.Lasso(matrix, filled(G)[:, 0], 1.0, standardize=True))
        matrix.matvec(np.ones(90))
    (warning,) = seen
    assert str(warning.message).startswith(f"{np.isnan(G).sum()} of the {G.size} calls")
    with warnings.catch_warnings(action="error"):
        mpdist.open_matrix(bed(tmp_path, calls(61, 90, missing=0))).matvec(np.ones(90))


def trait(A, seed=1):
    rng = np.random.default_rng(seed)
    return A @ (rng.standard_normal(A.shape[1]) * (rng.random(A.shape[1]) < 0.2)) + rng.normal(
        0, 1, len(A)
    )


PROBLEMS = {
    "lasso": lambda A, b: mpdist.Lasso(A, b, 8.0, intercept=True, standardize=True),
    "raw": lambda A, b: mpdist.Lasso(A, b, 8.0, l1_ratio=0.7),
    "logistic": lambda A, b: mpdist.Lasso(
        A, b > np.median(b), 3.0, loss="logistic", intercept=True, sample_weight=1.0 + (b > b[0])
    ),
    "pursuit": lambda A, b: mpdist.BasisPursuit(A, b, 0.3 * np.linalg.norm(b)),
    "complex": lambda A, b: mpdist.BasisPursuit(A, b + 1j * b[::-1], 0.9 * np.linalg.norm(b)),
}


@pytest.mark.parametrize("name", PROBLEMS)
def test_solves_agree_with_those_on_the_filled_array(tmp_path, name):
    A = filled(G := calls(2101, 1500))
    ours = mpdist.solve(problem := PROBLEMS[name](bed(tmp_path, G), trait(A)))
    theirs = mpdist.solve(PROBLEMS[name](A, trait(A)))
    assert ours.status == theirs.status == "solved"
    if name in ("pursuit", "complex"):
        assert np.linalg.norm(A @ ours.x - problem.b) <= problem.delta + ours.eps
        assert ours.objective == pytest.approx(theirs.objective, rel=1e-2)
    else:
        assert ours.objective == pytest.approx(theirs.objective, rel=1e-4)


def test_a_path_holds_its_columns_packed_and_proves_its_answers(tmp_path):
    """Its budget has room for 5 columns of float64."""
    A = filled(G := calls(4000, 150))
    matrix, b = mpdist.open_matrix(bed(tmp_path, G), memory=1_000_000), trait(A)
    problem = mpdist.Lasso(matrix, b, 1.0, intercept=True)
    lams = problem.lam_max() * np.geomspace(1, 0.01, 8)
    for lam, result in zip(lams, results := mpdist.sweep(problem, lams), strict=True):
        y, residual = result.y, b - A @ result.x - result.intercept
        assert np.abs(y @ A).max() <= lam * (1 + 1e-9)
        value = residual @ residual / 2 + lam * np.abs(result.x).sum()
        assert value - (b @ y - y @ y / 2) <= 1e-4 * value
    assert np.count_nonzero(results[-1].x) > 30
    assert results[-1].passes <= 8


def test_views_stay_packed_and_rows_are_matched_by_name(tmp_path):
    names = [f"s{i}" for i in range(203)]
    A = filled(G := calls(203, 50))
    matrix = mpdist.open_matrix(bed(tmp_path, G, iid=names), drop=["sid2"])
    A, rng = np.delete(A, 1, axis=1), np.random.default_rng(0)
    for rows in np.flatnonzero(rng.random(203) < 0.9), rng.integers(0, 203, 150):
        assert_reads_as(view := matrix[rows], A[rows])
        assert engine_of(view).source.form == "packed"
        mpdist.ingest(view, tmp_path / "view.zarr", overwrite=True)
        assert_reads_as(mpdist.open_matrix(tmp_path / "view.zarr"), A[rows])
    b = pd.Series(trait(A), names)
    ours = mpdist.solve(mpdist.Lasso(matrix, b.sample(frac=1, random_state=0), 5.0))
    assert ours.objective == pytest.approx(mpdist.solve(mpdist.Lasso(A, b, 5.0)).objective, 1e-4)


def test_names_that_do_not_tell_apart_are_completed(tmp_path):
    own = {"fid": ["a", "b"], "iid": ["1", "1"], "sid": [".", "rs7"], "bp_position": [44, 90]}
    matrix = mpdist.open_matrix(bed(tmp_path, calls(2, 2), chromosome=["X", "X"], **own))
    assert (matrix.row_names, matrix.column_names) == (["a_1", "b_1"], ["X:44", "rs7"])


def with_line(path, line):
    path.write_text(f"{line}\n{path.read_text()}")


def without_last_line(path):
    path.write_bytes(b"".join(path.read_bytes().splitlines(keepends=True)[:-1]))


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda p: p.with_suffix(".fam").unlink(), r"needs .*study.v2.fam beside it"),
        (lambda p: p.with_suffix(".bim").write_text("\n"), "bim is empty"),
        (lambda p: without_last_line(p.with_suffix(".bim")), "29 variants of its .bim take"),
        (lambda p: without_last_line(p.with_suffix(".fam")), "more samples than the 22"),
        (lambda p: with_line(p.with_suffix(".fam"), "0 one 0 0 0 0"), "fewer samples than the 24"),
        (lambda p: with_line(p.with_suffix(".fam"), "FID IID PAT MAT SEX Y"), "with a header"),
        (lambda p: p.write_bytes(p.read_bytes()[:-1]), "cut short"),
        (lambda p: p.write_bytes(b"l\x1b\0" + p.read_bytes()[3:]), "stored by samples"),
        (lambda p: p.write_bytes(b"l\x1b\x10" + p.read_bytes()[3:]), "pgen"),
        (lambda p: p.with_suffix(".fam").write_text("a b\n" * 23), "record 1 .* has 2 fields"),
    ],
)
def test_files_that_do_not_belong_together_are_noticed(tmp_path, spoil, message):
    spoil(path := bed(tmp_path, calls(23, 30)))
    with pytest.raises((mpdist.InputError, mpdist.StoreError, mpdist.StoreWarning), match=message):
        mpdist.open_matrix(path).row_names  # noqa: B018


def test_a_last_sample_like_many_others_is_no_padding(tmp_path):
    G = 2 - (np.random.default_rng(0).random((23, 30)) < 0.01).astype(float)
    G[-1] = 2
    assert_reads_as(mpdist.open_matrix(bed(tmp_path, G)), G)


def test_names_are_checked_before_an_ingest_and_files_are_no_parts(tmp_path):
    matrix = mpdist.open_matrix(path := bed(tmp_path, calls(23, 30)))
    with pytest.raises(mpdist.InputError, match="cannot be parts"):
        mpdist.open_matrix([path, path])
    without_last_line(path.with_suffix(".bim"))
    with pytest.raises(mpdist.StoreError, match="bim has changed"):
        mpdist.ingest(matrix, tmp_path / "store")
    assert not (tmp_path / "store").exists()


def write_sgkit(path, G, zarr_format=2):
    """As sgkit's `save_dataset` does, through xarray. Some alternative alleles are a second one."""
    alleles = np.stack([G.T >= 1, 2 * (G.T == 2)], axis=-1).astype("i1")
    alleles[np.isnan(G.T), 1] = -1
    variables = {
        "call_genotype": (("variants", "samples", "ploidy"), alleles),
        "call_genotype_mask": (("variants", "samples", "ploidy"), alleles < 0),
        "sample_id": ("samples", np.array([f"s{i}" for i in range(len(G))], object)),
        "variant_id": ("variants", np.array([f"rs{j}" for j in range(G.shape[1])], object)),
    }
    with warnings.catch_warnings(action="ignore"):
        encoding = {"call_genotype": {"chunks": (16, 10, 2)}}
        xarray.Dataset(variables).to_zarr(path, encoding=encoding, zarr_format=zarr_format)
    return path


@pytest.mark.parametrize("zarr_format", [2, 3])
def test_sgkit_stores_are_read_in_place(tmp_path, zarr_format, monkeypatch):
    monkeypatch.setattr("mpdist.sources.formats.zarr.sgkit._AT_ONCE", 1)
    A = filled(G := calls(47, 70))
    matrix = mpdist.open_matrix(path := write_sgkit(tmp_path / "g.vcz", G, zarr_format))
    assert_reads_as(matrix, A)
    assert_reads_as(mpdist.open_matrix(path / "call_genotype"), A)
    assert (matrix.row_names[46], matrix.column_names[69]) == ("s46", "rs69")
    ours, theirs = (mpdist.solve(mpdist.Lasso(own, trait(A), 2.0)) for own in (path, A))
    assert ours.objective == pytest.approx(theirs.objective, 1e-4)


def test_the_one_matrix_beside_the_genotypes_is_taken_unless_it_describes_them(tmp_path):
    path = write_sgkit(tmp_path / "g.vcz", G := calls(9, 7, missing=0), 3)
    group = zarr.open_group(path, use_consolidated=False)
    for name, expected in ("variant_filter", G), ("dosage", G / 2):
        group.create_array(name, data=G / 2)
        with warnings.catch_warnings(action="ignore"):
            zarr.consolidate_metadata(path)
        assert_reads_as(mpdist.open_matrix(path), expected)
        del group[name]


SOURCES = {
    "bed": lambda folder, G: (bed(folder, G), None),
    "sgkit": lambda folder, G: (write_sgkit(folder / "g.zarr", G), None),
    "nan": lambda folder, G: (G, "packed"),
    "npy": lambda folder, G: (
        np.save(folder / "g.npy", np.nan_to_num(G, nan=-127).astype("i1")) or folder / "g.npy",
        "packed",
    ),
}


@pytest.mark.parametrize("layout", ["both", "columns"])
@pytest.mark.parametrize("name", SOURCES)
def test_ingest_packs(tmp_path, name, layout):
    G, store = calls(133, 210), tmp_path / "store.zarr"
    source, form = SOURCES[name](tmp_path, G)
    with pytest.warns(mpdist.StoreWarning, match=f"{np.isnan(G).sum()} of the") as seen:
        mpdist.ingest(source, store, form=form, layout=layout)
    assert len(seen) == 1
    assert_reads_as(matrix := mpdist.open_matrix(store), filled(G))
    verification.verify(matrix, lambda *_: None)
    record = json.loads((store / "zarr.json").read_text())["attributes"]["mpdist"]
    assert (record["format_version"], record["form"]) == (2, "packed")
    # Its lines are those of a .bed file.
    lines = zarr.open_array(store / "AT_packed")[...]
    assert lines.tobytes() == bed(tmp_path, G).read_bytes()[3:]
    mpdist.ingest(store, tmp_path / "again.zarr")
    assert_reads_as(mpdist.open_matrix(tmp_path / "again.zarr"), filled(G))


@pytest.mark.parametrize("form", ["dense", "sparse"])
@pytest.mark.parametrize("name", ["bed", "sgkit"])
def test_ingest_unpacks_when_asked_and_tells_of_the_means(tmp_path, name, form):
    source, store = SOURCES[name](tmp_path, G := calls(33, 50))[0], tmp_path / "store.zarr"
    with pytest.warns(mpdist.StoreWarning, match=f"{np.isnan(G).sum()} of the"):
        mpdist.ingest(source, store, form=form)
    assert_allclose(
        zarr.open_array(store / "A")[...] if form == "dense" else dense(store), filled(G)
    )


def test_an_interrupted_packing_carries_on_and_damage_is_found(tmp_path):
    path, store = bed(tmp_path, G := calls(133, 210)), tmp_path / "store.zarr"

    def stop(done, total):
        if done > total / 2:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        mpdist.ingest(path, store, callback=stop)
    with pytest.raises(mpdist.InputError, match="another source, form"):
        mpdist.ingest(path, store, form="dense")
    begun = []
    mpdist.ingest(path, store, callback=lambda done, total: begun.append(done / total))
    assert begun[0] > 0.5
    assert_reads_as(mpdist.open_matrix(store), filled(G))
    for file, read in ("AT_packed", "columns"), ("A_packed", "rows"):
        data = (panel := store / file / "c/0/0").read_bytes()
        panel.write_bytes(bytes([data[0] ^ 4]) + data[1:])
        with pytest.raises(mpdist.StoreError, match="corrupted"):
            getattr(mpdist.open_matrix(store), read)([0])


def test_what_cannot_be_packed_is_refused_and_what_could_is_suggested(tmp_path, monkeypatch):
    G = calls(20, 30, missing=0)
    with pytest.raises(mpdist.InputError, match="both or columns"):
        mpdist.ingest(G, tmp_path / "a.zarr", form="packed", layout="rows")
    monkeypatch.setattr("mpdist.matrix.ingestion.ingest._WORTH_SAVING", 0)
    with pytest.warns(mpdist.StoreWarning, match="--form packed"):
        mpdist.ingest(G.astype("i1"), tmp_path / "b.zarr")
    G[7, 11] = 0.5
    with pytest.raises(mpdist.InputError, match=r"A\[7, 11\] is 0.5, but a packed store"):
        mpdist.ingest(G, tmp_path / "c.zarr", form="packed")


@pytest.mark.servers
def test_workers_hold_packed_columns_and_count_missing_calls(tmp_path, client, monkeypatch):
    monkeypatch.setattr(plink, "_SMALL", 0)
    monkeypatch.setattr(OnDriver, "capacity", staticmethod(lambda matrix: 50))
    monkeypatch.setattr("mpdist.methods.working_set.workspace.Workspace.fits", lambda *_: False)
    A, options = filled(G := calls(803, 900)), {"intercept": True, "standardize": True}
    with mpdist.open_matrix(bed(tmp_path, G), client=client) as matrix:
        with pytest.warns(mpdist.StoreWarning, match=f"{np.isnan(G).sum()} of the"):
            result = mpdist.solve(mpdist.Lasso(matrix, trait(A), 100.0, **options))
        mpdist.ingest(matrix, tmp_path / "store.zarr")
    assert_lasso(result, A, trait(A), 100.0, **options)
    assert np.count_nonzero(result.x) > 100
    assert result.passes <= 10
    assert_reads_as(mpdist.open_matrix(tmp_path / "store.zarr"), A)


def test_a_remote_file_reads_only_the_columns_wanted(tmp_path):
    path, remote = bed(tmp_path, G := calls(203, 300)), fsspec.filesystem("memory")
    for suffix in ".bed", ".bim", ".fam":
        remote.pipe(f"{tmp_path}/a{suffix}", path.with_suffix(suffix).read_bytes())
    assert_reads_as(matrix := mpdist.open_matrix(f"memory://{tmp_path}/a.bed"), filled(G))
    assert engine_of(matrix).source.costs.line_entries(1, np.array([0, 2, 299])) == 4 * 203


@pytest.mark.parametrize("method", ["dmp", "smp"])
def test_streaming_methods_on_a_packed_store(tmp_path, method):
    A = filled(G := calls(40, 60))
    mpdist.ingest(G, store := tmp_path / "store.zarr", form="packed")
    b = A[:, 7] - A[:, 30]
    result = mpdist.solve(mpdist.BasisPursuit(store, b, 0.5), method=method, eps=0.3)
    assert_certified(result, A, b, 0.5, 2)
