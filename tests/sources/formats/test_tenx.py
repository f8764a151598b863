"""Files that store genes by cells are read as cells by genes."""

import gzip
import io
import warnings

import anndata
import h5py
import numpy as np
import pandas as pd
import pytest
import scipy.io
import scipy.sparse
from truth import assert_behaves_like, dense

import mpdist
from mpdist import InputError, open_matrix
from mpdist.sources.formats import tenx

COUNTS = np.random.default_rng(2).poisson(1, (70, 70))
CELLS = [f"ACGT{i}-1" for i in range(70)]
SYMBOLS = ["TBCE", "TBCE", "TBCE-1", "TBCE", *(f"G{j}" for j in range(66))]
IDS = [f"ENSG{j}" for j in range(70)]
with warnings.catch_warnings(action="ignore"):
    GENES = list(anndata.utils.make_index_unique(pd.Index(SYMBOLS)))


def write_hdf5(path, form, width=70):
    with h5py.File(path, "a") as file:
        if form == "loom":
            file.create_dataset("matrix", data=COUNTS[:, :width].T, chunks=(4, 8))
            file["layers/spliced"] = COUNTS[:, :width].T
            file["col_attrs/CellID"], file["row_attrs/Gene"] = CELLS, SYMBOLS[:width]
            return path
        group, stored = file.create_group(form), scipy.sparse.csc_array(COUNTS[:, :width].T)
        for name in "data", "indices", "indptr", "shape":
            group[name] = getattr(stored, name)
        ids, symbols = (
            ("features/id", "features/name") if form == "matrix" else ("genes", "gene_names")
        )
        for name, own in ("barcodes", CELLS), (ids, IDS[:width]), (symbols, SYMBOLS[:width]):
            group[name] = np.array(own, "S")
    return path


def write_folder(folder, prefix="", end="", features="features", width=70):
    scipy.io.mmwrite(text := io.BytesIO(), scipy.sparse.coo_array(COUNTS[:, :width].T))
    rows = [f"{own}\t{symbol}\tGene Expression\n" for own, symbol in zip(IDS, SYMBOLS, strict=True)]
    for name, data in {
        "matrix.mtx": text.getvalue(),
        "barcodes.tsv": "\n".join(CELLS).encode(),
        f"{features}.tsv": "".join(rows[:width]).encode(),
    }.items():
        (folder / f"{prefix}{name}{end}").write_bytes(gzip.compress(data) if end else data)
    return folder / f"{prefix}matrix.mtx{end}"


@pytest.mark.parametrize("form", ["matrix", "GRCh38", "loom"])
@pytest.mark.parametrize("width", [70, 50])
@pytest.mark.parametrize("memory", [None, 9000])
def test_hdf5(tmp_path, form, width, memory):
    with open_matrix(write_hdf5(tmp_path / "t.h5", form, width), memory=memory) as matrix:
        assert_behaves_like(matrix, COUNTS[:, :width])
        assert (matrix.row_names, matrix.column_names) == (CELLS, GENES[:width])
        assert "cells by genes" in repr(matrix)


def test_one_of_several_genomes_must_be_named(tmp_path):
    file = write_hdf5(write_hdf5(tmp_path / "t.h5", "hg19"), "mm10", 50)
    with pytest.raises(InputError, match=r"'hg19' \(70x70\), 'mm10' \(70x50\)"):
        open_matrix(file)
    np.testing.assert_array_equal(dense(open_matrix(file, array="mm10")), COUNTS[:, :50])


@pytest.mark.parametrize(
    "form", [{}, {"end": ".gz", "width": 50}, {"prefix": "GSM1_", "features": "genes"}]
)
def test_matrix_market(tmp_path, form):
    (folder := tmp_path / "counts").mkdir()
    file, width = write_folder(folder, **form), form.get("width", 70)
    mpdist.ingest(open_matrix(folder, memory=9000), store := tmp_path / "store")
    for source in folder, file, store:
        np.testing.assert_array_equal(dense(matrix := open_matrix(source)), COUNTS[:, :width])
        assert (matrix.row_names, matrix.column_names) == (CELLS, GENES[:width])


def test_barcodes_of_another_matrix(tmp_path):
    file = write_folder(tmp_path)
    (tmp_path / "barcodes.tsv").write_text("\n".join(CELLS[:7]))
    with pytest.raises(InputError, match="70 cells, but there are names for 7 cells"):
        open_matrix(file)


@pytest.mark.parametrize("memory", [None, 9000])
def test_a_run_on_genes_by_cells_does_not_resume(tmp_path, monkeypatch, memory):
    file = write_hdf5(tmp_path / "t.h5", "matrix")
    with monkeypatch.context() as patch, warnings.catch_warnings(action="ignore"):
        patch.setattr(tenx, "is_genes_by_cells", lambda item: False)
        problem = mpdist.Lasso(open_matrix(file, memory=memory), COUNTS[0], 0.1)
        mpdist.solve(problem, method="fast-gradient", max_passes=4, out=tmp_path / "run")
    with pytest.raises(InputError, match="the matrix is not what it was"):
        mpdist.resume(tmp_path / "run", max_passes=8)
