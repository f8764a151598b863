"""A row's prediction depends on that row alone, and not on how its file is arranged or saved."""

import warnings

import anndata
import numpy as np
import pandas as pd
import polars as pl
import pytest
import scipy.sparse
import zarr
from cohorts import cohort, filled, write_bed
from hypothesis import given, settings
from hypothesis import strategies as st
from sklearn.datasets import dump_svmlight_file

import mpdist

ROWS, COLUMNS = 40, 9
rng = np.random.default_rng(0)
# Names that are read otherwise when they come first, or count the rows, are among them.
NAMES = ["X", "index", "no", "patient", "a b", "400", "-x", "µ", "unused"]
TABLE = pd.DataFrame(rng.integers(0, 4, (ROWS, COLUMNS)), [f"s{i}" for i in range(ROWS)], NAMES)
TABLE = TABLE.astype(float).rename_axis("sample")
WEIGHTS = np.r_[rng.uniform(1, 2, COLUMNS - 1), 0]
CALLS, SAMPLES = cohort(ROWS, COLUMNS, missing=0.1)

some_rows = st.lists(st.integers(0, ROWS - 1), min_size=1, unique=True)
any_order = st.permutations(range(COLUMNS))


def fitted(A, b, folder):
    with warnings.catch_warnings(action="ignore", category=mpdist.StoreWarning):
        result = mpdist.solve(mpdist.Lasso(A, b, 0.5, intercept=True), out=folder / "run")
    assert result.x[:-1].all()
    return result, mpdist.load_model(folder / "run")


@pytest.fixture(scope="module")
def table_fit(tmp_path_factory):
    return fitted(TABLE, TABLE @ WEIGHTS, tmp_path_factory.mktemp("table"))


@pytest.fixture(scope="module")
def genotype_fit(tmp_path_factory):
    bed = write_bed((folder := tmp_path_factory.mktemp("bed")) / "fit.bed", CALLS, SAMPLES)
    return fitted(bed, filled(CALLS) @ WEIGHTS, folder)


def saved_table(frame, form, path):
    worded = frame.assign(remark="new", response=np.nan)
    if form == "frame":
        return worded
    if form == "polars":
        return pl.from_pandas(frame.reset_index())
    if form in ("csv", "tsv", "bare csv"):
        worded.to_csv(path, sep="\t" if form == "tsv" else ",", index=form != "bare csv")
    elif form == "semicolons":
        worded.to_csv(path, sep=";", decimal=",")
    elif form == "xlsx":
        worded.to_excel(path := path.with_suffix(".xlsx"))
    elif form == "parquet":
        worded.to_parquet(path)
    elif form == "parts":
        path.mkdir()
        for k in range(0, len(frame), 7):
            worded[k : k + 7].to_parquet(path / f"part.{k}.parquet")
    elif form == "store":
        mpdist.ingest(mpdist.open_matrix(frame, index_column=False), path)
    else:
        data = anndata.AnnData(scipy.sparse.csr_matrix(frame.to_numpy()))
        data.obs_names, data.var_names = frame.index, frame.columns
        if form == "AnnData":
            return data
        data.write_h5ad(path)
    return path


TABLE_FORMS = [
    *("frame", "polars", "csv", "bare csv", "tsv", "semicolons", "xlsx"),
    *("parquet", "parts", "h5ad", "AnnData"),
]


@pytest.mark.filterwarnings("ignore::mpdist.StoreWarning")
@pytest.mark.parametrize("form", TABLE_FORMS)
@settings(max_examples=15)
@given(rows=some_rows, order=any_order)
def test_a_table(table_fit, tmp_path_factory, form, rows, order):
    result, model = table_fit
    path = tmp_path_factory.mktemp("new") / "new"
    expected = TABLE.to_numpy()[rows] @ result.x + result.intercept
    found = model.predict(saved_table(TABLE.iloc[rows, order], form, path))
    np.testing.assert_allclose(found, expected, atol=1e-12)


def saved_calls(form, folder, rows, order, swapped):
    calls, samples = CALLS[rows][:, order], [SAMPLES[i] for i in rows]
    flips = np.isin(order, swapped)
    if form == "sgkit":
        # It counts the second allele.
        counts = np.where(flips, 2 - calls, calls).T
        alleles = np.stack([counts > 0, counts > 1], axis=-1).astype("i1")
        alleles[np.isnan(counts)] = -1
        group = zarr.open_group(folder / "new.zarr", mode="w")
        group.create_array("call_genotype", data=alleles)
        words = np.dtypes.StringDType()
        pairs = np.where(flips[:, None], ["A", "G"], ["G", "A"])
        group.create_array("variant_allele", data=pairs.astype(words))
        group.create_array("contig_id", data=np.array(["chr1"], words))
        group.create_array("variant_contig", data=np.zeros(COLUMNS, "i1"))
        group.create_array("variant_position", data=1000 + np.array(order))
        return folder / "new.zarr"
    more = {"sid": [f"1:{j}:A:G" for j in order]} if form == "other names" else {}
    bed = write_bed(folder / "new.bed", calls, samples, variants=order, swapped=swapped, **more)
    if form != "store":
        return bed
    mpdist.ingest(bed, folder / "store")
    return folder / "store"


@pytest.mark.filterwarnings("ignore:.* calls .* missing")
@pytest.mark.parametrize("form", ["bed", "other names", "store", "sgkit"])
@settings(max_examples=20)
@given(rows=some_rows, order=any_order, swapped=st.lists(st.integers(0, COLUMNS - 1)))
def test_genotypes(genotype_fit, tmp_path_factory, form, rows, order, swapped):
    result, model = genotype_fit
    new = saved_calls(form, tmp_path_factory.mktemp("new"), rows, order, swapped)
    expected = filled(CALLS)[rows] @ result.x + result.intercept
    np.testing.assert_allclose(model.predict(new), expected, atol=1e-12)
    np.testing.assert_allclose(result.model.predict(new), expected, atol=1e-12)


@given(rows=some_rows, order=any_order)
def test_genotypes_in_a_frame(genotype_fit, rows, order):
    result, model = genotype_fit
    frame = pd.DataFrame(CALLS, columns=result.column_names).iloc[rows, order]
    with pytest.warns(UserWarning, match="does not name its alleles"):
        found = model.predict(frame)
    np.testing.assert_allclose(found, filled(CALLS)[rows] @ result.x + result.intercept)


@pytest.fixture(scope="module", params=["from 0", "from 1", "stored"])
def libsvm_fit(request, tmp_path_factory):
    source, from_zero = tmp_path_factory.mktemp("libsvm") / "fit", request.param != "from 1"
    dump_svmlight_file(TABLE, b := TABLE @ WEIGHTS, str(source), zero_based=from_zero)
    if request.param == "stored":
        mpdist.ingest(source, source := source.with_suffix(".zarr"))
    return *fitted(source, b.to_numpy(), source.parent), from_zero


@given(rows=some_rows, zeros=st.lists(st.sampled_from([0, 1, COLUMNS - 2, COLUMNS - 1])))
def test_libsvm(libsvm_fit, tmp_path_factory, rows, zeros):
    result, model, from_zero = libsvm_fit
    new, path = TABLE.to_numpy()[rows], tmp_path_factory.mktemp("new") / "new"
    new[:, zeros], new[:, 4] = 0, 1
    dump_svmlight_file(new, np.zeros(len(rows)), str(path), zero_based=from_zero)
    np.testing.assert_allclose(model.predict(path), new @ result.x + result.intercept)
