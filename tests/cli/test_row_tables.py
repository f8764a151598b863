"""The response, covariates, weights and folds come from any table, and reach the right rows."""

import json
from pathlib import Path

import anndata
import h5py
import numpy as np
import pandas as pd
import polars as pl
import pytest
from cohorts import cohort, write_bed
from commands import run

import mpdist
import mpdist.sklearn
from mpdist import InputError, Lasso

rng = np.random.default_rng(0)
CALLS, IDS = cohort(40, 5)
X = pd.DataFrame(CALLS, pd.Index([f"s{i}" for i in range(40)], name="sample"), list("abcde"))
AGE, SEX = rng.uniform(20, 80, 40).round(1), 1 + np.arange(40) % 2
Y = (CALLS @ [2, -1, 0, 0, 0] + AGE / 10).round(3)
SICK = np.where(np.median(Y) < Y + rng.normal(size=40), "yes", "no")
ABOUT = pd.DataFrame(
    {"y": Y, "age": AGE, "w": rng.uniform(1, 2, 40).round(2), "site": [*"nsew"] * 10, "sick": SICK},
    X.index,
)
SHUFFLED = rng.permutation(40)
#: The first row of a shuffled table is among them.
GAPS = np.isin(np.arange(40), [SHUFFLED[0], 0, 1, 17])


@pytest.fixture(autouse=True)
def _here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    X.to_csv("A.csv")
    write_bed("g.bed", CALLS, IDS)


def posed(words):
    """What the command has said, and the arguments of its problem."""
    lam = [] if "--lams" in words else ["--lam", 1]
    done = run("solve", *words.split(), "--problem", "lasso", *lam, "--out", "run")
    assert done.returncode == 0, done.stderr
    with np.load("run/arguments.npz") as file:
        arrays, record = dict(file), json.loads(Path("run/run.json").read_text())

    def plain(tree):
        if isinstance(tree, dict) and "arguments" in tree:
            return {name: plain(own) for name, own in tree["arguments"].items()}
        if isinstance(tree, dict) and "array" in tree:
            return arrays[tree["array"]].tolist()
        return [*map(plain, tree)] if isinstance(tree, list) else tree

    return done.stderr, plain(record["problem"])


def refused(words):
    done = run("solve", *words.split(), "--problem", "lasso", "--lam", 1)
    assert done.returncode == 2, done.stderr
    return done.stderr


def save(table, form):
    if form in (",", "\t", " "):
        table.to_csv("B", sep=form)
    elif form == ";":
        table.to_csv("B", sep=";", decimal=",")
    elif form == "titled":
        Path("B").write_text("Trial,Measured,,,,\n" + table.to_csv())
    elif form == "index first":
        table.reset_index().to_csv("B")
    elif form == "names last":
        table.reset_index().iloc[:, ::-1].to_csv("B", index=False)
    elif form == "xlsx":
        table.to_excel("B.xlsx")
        Path("B.xlsx").rename("B")
    elif form == "parquet":
        table.astype({"site": "category"}).to_parquet("B")
    elif form == "bare parquet":
        pl.from_pandas(table.reset_index()).write_parquet("B")
    elif form.endswith("parts"):
        Path("B").mkdir()
        for k, part in enumerate([table[:1], table[:0], table[1:].iloc[:, ::-1]]):
            getattr(part, f"to_{form.split()[0]}")(f"B/part.{k}")
    else:
        data = anndata.AnnData(obs=table.astype({"y": "float64", "site": "category"}))
        data.write_h5ad("B") if form == "h5ad" else data.write_zarr("B")


FORMS = [
    *(
        ",",
        "\t",
        " ",
        ";",
        "titled",
        "index first",
        "names last",
        "xlsx",
        "parquet",
        "bare parquet",
    ),
    *("parquet parts", "csv parts", "h5ad", "zarr"),
]


@pytest.mark.filterwarnings("ignore:.*[Zz]arr")
@pytest.mark.parametrize("form", FORMS)
def test_every_role_comes_from_one_table(form):
    save(
        ABOUT.assign(y=np.where(GAPS, np.nan, Y), age=np.where(GAPS, np.nan, AGE)).iloc[SHUFFLED],
        form,
    )
    roles = "--response y --covariates age --sample-weight w --folds site"
    said, job = posed(f"A.csv B {roles} --lams 5")
    (lasso,), kept = job["problems"], ABOUT[~GAPS]
    assert "4 of the 40 rows are left out: 4 without 'y'" in said
    assert (lasso["b"], lasso["sample_weight"]) == ([*kept.y], [*kept.w])
    assert lasso["covariates"] == {"values": [[age] for age in kept.age], "names": ["age"]}
    assert job["left_out"] == [[*(kept.site == site)] for site in "ensw"]


@pytest.mark.parametrize("form", ["csv", "parquet"])
@pytest.mark.parametrize("name", ["y", "sick"])
@pytest.mark.parametrize("own", [True, False])
def test_rows_without_a_response_are_left_out_and_the_run_resumes(form, name, own):
    table = ABOUT[[name]].mask(GAPS[:, None])
    getattr(X.join(table) if own else table, f"to_{form}")("B")
    loss = "--loss logistic" * (name == "sick")
    files = f"B --response {name}" if own else "A.csv B"
    words = f"solve {files} --problem lasso {loss} --lam 1 --method fast-gradient --out run"
    done = run(*words.split(), "--max-passes", 4)
    assert done.returncode == 3, done.stderr
    assert (
        f"4 without {name!r} (the first is {'line 2' if form == 'csv' else 'row 1'} of"
        in done.stderr
    )
    found = mpdist.resume("run", max_passes=1e5)
    lasso = Lasso(X[~GAPS], ABOUT[name][~GAPS], 1, loss="logistic" if loss else "squared")
    assert found.objective == pytest.approx(mpdist.solve(lasso).objective, rel=2e-4)


def test_a_response_that_the_matrix_has_too_does_not_explain_itself():
    X.assign(y=Y).to_csv("t.csv")
    posed("t.csv t.csv --response y")
    assert mpdist.resume("run").column_names == [*X]


@pytest.mark.parametrize("form", ["csv", "parquet"])
@pytest.mark.parametrize(
    ("name", "keys", "place", "flags"),
    [
        ("id", X.index, 5, ""),
        ("label", X.index, 2, "--drop label"),
        ("customer", [*map(int, IDS)], 0, ""),
    ],
)
def test_a_column_that_both_tables_have_names_their_rows(form, name, keys, place, flags):
    table = X.reset_index(drop=True)
    table.insert(place, name, keys)
    about = pd.DataFrame({name: keys, "y": Y, "age": AGE}).iloc[SHUFFLED].reset_index(drop=True)
    for file, own in {"A": table, "B": about}.items():
        getattr(own, f"to_{form}")(file)
    assert posed(f"A B --response y --covariates age {flags}")[1]["b"] == [*Y]
    assert mpdist.resume("run").column_names == [*X]


def test_a_key_that_the_fit_did_not_have_matches_new_rows_to_their_covariates():
    fit = mpdist.solve(Lasso(X, Y, 1, covariates=ABOUT.age))
    new, ages = X.reset_index(drop=True).assign(id=IDS), pd.DataFrame({"id": IDS, "age": AGE})[::-1]
    new.to_csv("new.csv")
    ages.to_csv("ages.csv", index=False)
    for A, covariates in (new, ages.reset_index(drop=True)), ("new.csv", "ages.csv"):
        found = fit.model.predict(A, covariates=covariates)
        np.testing.assert_allclose(found, CALLS @ fit.x + AGE * fit.covariate_coef)


@pytest.mark.parametrize(
    ("flag", "names"), [("y.txt", ["age"]), ("PC2,pcs.eigenvec,age", ["PC2", "age"])]
)
def test_a_file_of_covariates_gives_those_that_are_named_and_never_the_response(flag, names):
    plink_table("y.txt", "FID IID y age", Y, AGE)
    plink_table("pcs.eigenvec", "", AGE**2, AGE**3)
    assert posed(f"g.bed y.txt --response y --covariates {flag}")[1]["covariates"]["names"] == names


def test_a_covariate_may_have_the_header_of_the_response():
    for name, values in {"y.csv": ABOUT.y, "z.csv": ABOUT.age}.items():
        values.rename("x").to_csv(name)
    assert posed("A.csv y.csv --covariates z.csv")[1]["covariates"]["values"][0] == [AGE[0]]


def test_a_sex_of_0_is_unknown_whoever_else_is_in_the_file():
    write_bed("g.bed", CALLS, IDS, sex=SEX, pheno=[*map(str, Y)])
    posed("g.bed --covariates SEX")
    write_bed("new.bed", CALLS[:3], IDS[:3])
    assert "3 of the 3 rows get no prediction" in run("predict", "run", "new.bed").stderr


def test_folds_may_be_tuples():
    folds = pd.Series([*zip(SEX, SEX, strict=True)], X.index)
    assert len(mpdist.cross_validate(Lasso(X, Y, 1), [1], folds=folds).errors) == 2


def test_numeric_identifiers_under_any_name_are_known_by_their_values():
    X.set_axis(pd.Index(IDS, name="id")).to_csv("A.csv")
    table = ABOUT.set_axis(pd.Index(IDS, name="barcode")).iloc[SHUFFLED]
    table.y.to_csv("y.csv")
    table.age.to_csv("z.csv")
    _, lasso = posed("A.csv y.csv --covariates z.csv")
    assert (lasso["b"], np.ravel(lasso["covariates"]["values"]).tolist()) == ([*Y], [*AGE])


@pytest.mark.parametrize(
    "index",
    [
        pd.date_range("2020-01-01", periods=40),
        pd.date_range("2020-01-01", periods=40, freq="90min"),
        pd.date_range("2020-03-28", periods=40, freq="h", tz="Europe/Oslo"),
        pd.Index(pd.date_range("2020-01-01", periods=40).date),
        pd.RangeIndex(40),
        pd.Index(np.arange(40) * 3.0),
    ],
    ids=["days", "times", "zoned", "dates", "default", "floats"],
)
@pytest.mark.parametrize("forms", [("parquet", "csv"), ("csv", "parquet"), ("store", "csv")])
@pytest.mark.filterwarnings("ignore:.*matched by their numbers")
def test_dates_and_numbers_are_names_in_any_spelling(index, forms):
    getattr(X.set_axis(index), "to_csv" if forms[0] == "csv" else "to_parquet")("A")
    if forms[0] == "store":
        mpdist.ingest("A", "store")
    y = pd.Series(Y, index, name="y").iloc[SHUFFLED]
    getattr(y.to_frame(), f"to_{forms[1]}")("B")
    matrix = "store" if forms[0] == "store" else "A"
    assert posed(f"{matrix} B")[1]["b"] == Lasso(matrix, y, 1).b.tolist() == [*Y]


def test_the_default_index_of_pandas_names_rows_too():
    frame, y = X.reset_index(drop=True), pd.Series(Y)
    with pytest.warns(UserWarning, match="matched by their numbers"):
        assert Lasso(frame.iloc[SHUFFLED], y, 1).b.tolist() == [*Y[SHUFFLED]]
    with pytest.warns(UserWarning, match="matched by their numbers"):
        assert Lasso(frame, y.iloc[SHUFFLED], 1).b.tolist() == [*Y]
    with pytest.warns(UserWarning, match="paired by position"):
        assert Lasso(frame[10:], y[10:].reset_index(drop=True), 1).b.tolist() == [*Y[10:]]


@pytest.mark.parametrize("dtype", ["float64", "Float64", "float64[pyarrow]", object])
def test_in_python_a_row_without_a_response_has_no_weight(dtype):
    table = ABOUT[["y", "age"]].mask(GAPS[:, None] & [True, True]).astype(dtype).iloc[SHUFFLED]
    with pytest.warns(UserWarning, match="4 of the 40 rows are left out"):
        lasso = Lasso(X, table.y, 1, covariates=table.age, intercept=True)
    plain = Lasso(CALLS[~GAPS], Y[~GAPS], 1, covariates=AGE[~GAPS], intercept=True)
    np.testing.assert_allclose(mpdist.solve(lasso).x, mpdist.solve(plain).x, atol=1e-6)
    with pytest.raises(InputError, match="'age' is missing in row"):
        Lasso(X, ABOUT.y, 1, covariates=table.age)


def test_a_category_of_numbers_among_the_covariates_gets_a_warning():
    with pytest.warns(UserWarning, match="'kind' is typed as a category"):
        Lasso(X, Y, 1, covariates=pd.DataFrame({"kind": pd.Categorical([20, 60, 190, 20] * 10)}))


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("batch_id", SEX),
        ("case", SEX),
        ("X", range(40)),
        ("rank", 1 + SHUFFLED),
        ("n", map(str, AGE)),
    ],
)
def test_no_column_of_a_frame_of_covariates_is_guessed_to_be_names(name, values):
    table = pd.DataFrame({name: [*values], "age": AGE})
    for matrix in CALLS, X.set_axis(range(1, 41)).rename_axis(None):
        covariates = Lasso(matrix, Y, 1, covariates=table.set_axis(range(1, 41))).covariates
        assert covariates.values.tolist() == table.astype(float).to_numpy().tolist()


@pytest.mark.parametrize(
    ("name", "values", "index", "said"),
    [
        ("case", SEX, False, None),
        ("batch_id", SEX, True, None),
        ("batch_id", SEX, False, "is taken for the names of the rows"),
        ("t", range(40), False, "'t' of"),
    ],
)
def test_a_first_covariate_in_a_file_is_kept_or_gets_a_warning(name, values, index, said):
    pd.DataFrame({name: values, "age": AGE}).to_csv("z.csv", index=index)
    np.save("A.npy", CALLS)
    np.save("y.npy", Y)
    told, lasso = posed("A.npy y.npy --covariates z.csv")
    assert lasso["covariates"]["names"] == [name] * (not said) + ["age"]
    assert ("warning" in told, (said or "") in told) == (bool(said), True)


def test_numbers_of_an_index_are_matched_though_names_follow_them():
    X.reset_index(drop=True).to_csv("A.csv")
    ABOUT[["y", "age"]].reset_index().iloc[SHUFFLED].to_csv("B")
    assert posed("A.csv B --response y")[1]["b"] == [*Y]


def test_labels_of_a_series_sort_by_their_values():
    bands = pd.Series(pd.cut(np.where(SICK == "yes", 15, 5), [2, 10, 20]), X.index)[::-1]
    np.testing.assert_array_equal(mpdist.L1SVM(X, bands).labels > 0, SICK == "yes")


def test_numbers_with_a_stray_word_do_not_name_the_rows():
    spoiled = pd.DataFrame({"dose": ["n/a", *AGE[1:]], "a": Y})
    with pytest.raises(InputError, match="do not hold numbers: 'dose'"):
        mpdist.open_matrix(spoiled)
    with pytest.raises(ValueError, match="n/a"):
        mpdist.sklearn.Lasso().fit(spoiled, Y)


def old_h5ad(version):
    """With the column `sick` of categories, as anndata 0.6 and 0.7 wrote it."""
    codes, names = np.where(GAPS, -1, SICK == "yes").astype("i1"), X.index.to_numpy("S")
    with h5py.File("a.h5ad", "w") as file:
        file["X"] = CALLS
        if version == "0.6":
            file["obs"] = np.rec.fromarrays([names, codes], names="index,sick")
            file["var"] = np.rec.fromarrays([X.columns.to_numpy("S")], names="index")
            file["uns/sick_categories"] = [b"no", b"yes"]
            return
        for frame, index in {"obs": names, "var": X.columns.to_numpy("S")}.items():
            file[f"{frame}/_index"] = index
            file[frame].attrs["_index"] = "_index"
        file["obs/sick"], file["obs/__categories/sick"] = codes, [b"no", b"yes"]
        file["obs/sick"].attrs["categories"] = file["obs/__categories/sick"].ref


@pytest.mark.parametrize("version", ["0.6", "0.7", "category", "string", "boolean"])
@pytest.mark.parametrize("how", ["--response sick", "a.h5ad --b-array obs/sick"])
def test_labels_in_the_obs_of_any_anndata(version, how):
    labels = SICK == "yes" if version == "boolean" else SICK
    if version[0] == "0":
        old_h5ad(version)
    else:
        column = pd.Series(labels, X.index).astype(version).mask(GAPS)
        with anndata.settings.override(allow_write_nullable_strings=True):
            data = anndata.AnnData(X, obs=column.to_frame("sick"))
            data.write_h5ad("a.h5ad", convert_strings_to_categoricals=False)
    assert posed(f"a.h5ad {how} --loss logistic")[1]["b"] == [*labels[~GAPS]]
    assert mpdist.resume("run").column_names == [*X]


@pytest.mark.parametrize("array", ["--b-array obs/n", "--b-array obs/n/values", ""])
def test_what_lies_behind_the_mask_of_a_nullable_column_is_never_read(array):
    column = pd.Series(AGE.round(), X.index).astype("Int64").mask(GAPS)
    anndata.AnnData(X, obs=column.to_frame("n")).write_h5ad("a.h5ad")
    assert posed(f"a.h5ad a.h5ad {array}")[1]["b"] == [*AGE.round()[~GAPS]]


def plink_table(name, header, *columns, separator=" ", families=IDS, rows=SHUFFLED):
    cells = [families, IDS, *columns] if families else [IDS, *columns]
    lines = [separator.join(str(own[i]) for own in cells) for i in rows]
    Path(name).write_text("\n".join([*filter(None, [header]), *lines]) + "\n")


@pytest.mark.parametrize("mark", ["-9", "-9.0", "NA", "nan", None])
@pytest.mark.parametrize(
    ("header", "layout"),
    [
        ("FID IID y", {}),
        ("#FID\tIID\ty", {"separator": "\t"}),
        ("FID IID y", {"separator": "\t"}),
        ("FID,IID,y", {"separator": ","}),
        ("FID IID y", {"families": [f"{own}.0" for own in IDS]}),
        ("#IID y", {"families": None}),
        ("IID y", {"families": None}),
        ("", {}),
        ("", {"families": ["0"] * 40}),
        ("", {"families": None}),
    ],
)
def test_plinks_phenotypes(header, layout, mark):
    rows = [i for i in SHUFFLED if mark or not GAPS[i]]
    plink_table("y.txt", header, np.where(GAPS, mark, Y), rows=rows, **layout)
    said, lasso = posed("g.bed y.txt")
    assert (lasso["b"], "4 of the 40 rows are left out" in said) == ([*Y[~GAPS]], True)


@pytest.mark.parametrize("stored", [False, True])
def test_families_tell_apart_samples_with_one_iid(stored):
    families, own = [f"f{i // 2}" for i in range(40)], ["1", "2"] * 20
    write_bed("g.bed", CALLS, own, families=families)
    mpdist.ingest("g.bed", "store")
    table = pd.DataFrame({"FID": families, "IID": own, "y": Y}).iloc[SHUFFLED]
    table.to_csv("y.txt", sep=" ", index=False, header=False)
    assert posed(f"{'store' if stored else 'g.bed'} y.txt")[1]["b"] == [*Y]
    assert Lasso("g.bed", table, 1).b.tolist() == [*Y]


def test_several_traits_and_covariates_from_three_places():
    write_bed("g.bed", CALLS, IDS, sex=SEX)
    plink_table("y.txt", "FID IID bmi y age", 2 * Y, Y, np.where(GAPS, -9, AGE))
    plink_table("pcs.eigenvec", "", AGE**2, separator="\t")
    assert "3 columns: 'bmi', 'y', 'age'; name the response with --response" in refused(
        "g.bed y.txt"
    )
    _, lasso = posed("g.bed y.txt --response y --covariates age,SEX,pcs.eigenvec")
    assert (lasso["b"], lasso["covariates"]["names"]) == ([*Y[~GAPS]], ["age", "SEX", "PC1"])
    assert lasso["covariates"]["values"] == np.c_[AGE, SEX, AGE**2][~GAPS].tolist()
    done = run("predict", "run", "g.bed", "--covariates", "y.txt,pcs.eigenvec")
    blank = [line.endswith('""') for line in done.stdout.splitlines()[1:]]
    assert (blank, "4 of the 40 rows get no prediction" in done.stderr) == ([*GAPS], True)


def test_the_fam_has_cases_and_controls():
    status = np.where(GAPS, [0, -9] * 20, 1 + (SICK == "yes"))
    write_bed("g.bed", CALLS, IDS, pheno=[*map(str, status)])
    assert posed("g.bed --loss logistic")[1]["b"] == [*status[~GAPS]]


def test_a_frame_with_plinks_columns_is_matched_in_python():
    table = pd.DataFrame({"#FID": map(int, IDS), "IID": map(int, IDS), "age": AGE}).iloc[SHUFFLED]
    covariates = Lasso("g.bed", Y, 1, covariates=table).covariates
    assert (covariates.names, covariates.values.ravel().tolist()) == (["age"], [*AGE])


def test_minus_nine_in_an_array_gets_a_warning():
    np.save("y.npy", np.where(GAPS, -9, Y))
    assert "4 entries of -9" in posed("g.bed y.npy")[0]


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("g.bed", "needs the file B or --response"),
        ("g.bed other.txt", "no name of a row is common"),
        ("g.bed y.npy --covariates other.txt", "no name of a row is common"),
        ("g.bed family.txt", "no name of a row is common"),
        ("g.bed twice.txt", "come twice"),
        ("A.csv B --response yy", "did you mean 'y'"),
        ("A.csv B --response y --covariates agee", "did you mean 'age'"),
        ("A.csv B --response y --covariates site,sick", "'site' is 'n' in line 2 of"),
        ("A.csv B --response y --covariates site,sick", "and 'sick' is"),
        ("A.csv B --response y --sample-weight w", "'w' is missing in line 2 of"),
        ("A.csv B --response none", "no row is left"),
    ],
)
def test_refusals(words, cause):
    ABOUT.assign(w=ABOUT.w.mask(GAPS), none=np.nan).to_csv("B")
    np.save("y.npy", Y)
    Path("other.txt").write_text("".join(f"{i} {i} {i / 7}\n" for i in range(500, 540)))
    plink_table("family.txt", "FID IID y", Y, families=["x"] * 40)
    plink_table("twice.txt", "FID IID y", Y, rows=[*SHUFFLED, 3])
    said = refused(words)
    assert cause in said
    assert not any(flag in said for flag in ("--drop", "--header", "--index-column"))
