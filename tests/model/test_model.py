"""What a model predicts, what it remembers, and what it refuses."""

import io
import json
import pickle
from pathlib import Path

import anndata
import numpy as np
import pandas as pd
import pytest
from cohorts import cohort, filled, write_bed
from commands import run
from scipy.special import expit

import mpdist
import mpdist.sklearn
from mpdist import InputError, Lasso, solve

rng = np.random.default_rng(0)
X = pd.DataFrame(rng.normal(3, 1, (60, 4)), [f"s{i}" for i in range(60)], list("abcd"))
AGE = pd.Series(rng.uniform(20, 80, 60), X.index, name="age")
Y = (2 * X.a - X.b + AGE / 10).rename("y")
CALLS, SAMPLES = cohort(60, 6)
TRAIT = CALLS @ [2, -1, 1, 0, 0, 0]


@pytest.fixture(autouse=True)
def _here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def predicted(*arguments):
    done = run("predict", *arguments)
    assert done.returncode == 0, done.stderr
    return pd.read_csv(io.StringIO(done.stdout), keep_default_na=False, na_values=[""])


def test_the_kinds_of_a_classifier():
    labels = np.where(Y.median() < Y, "sick", "well")
    fit = solve(Lasso(X, labels, 1.0, loss="logistic", intercept=True, covariates=AGE), out="run")
    link = X @ fit.x + fit.intercept + AGE * fit.covariate_coef
    new, offset = X.assign(age=AGE), pd.Series(rng.normal(size=60), X.index)
    np.testing.assert_allclose(fit.model.predict(new, kind="link"), link)
    np.testing.assert_allclose(fit.model.predict(X, covariates=AGE[::-1]), expit(link))
    np.testing.assert_allclose(fit.model.predict(new, offset=offset[::-1]), expit(link + offset))
    assert [*fit.model.predict(new, kind="class")] == [*np.where(link > 0, "well", "sick")]
    new.to_csv("new.csv")
    offset[::-1].to_csv("offset.csv")
    table = predicted("run", "new.csv", "--kind", "link", "--offset", "offset.csv")
    assert list(table) == ["row", "prediction"]
    np.testing.assert_allclose(table.prediction, link + offset)


@pytest.mark.parametrize(
    "problem",
    [
        lambda: mpdist.BasisPursuit(X, Y, 20.0),
        lambda: mpdist.Dantzig(X, Y, 5.0),
        lambda: mpdist.PenalizedRecovery(X, Y, 5.0),
        lambda: mpdist.L1SVM(X, Y.median() < Y, radius=3.0),
    ],
)
def test_other_fits_have_models(problem):
    fit = solve(problem(), out="run")
    assert fit.x.any()
    for model in fit.model, mpdist.load_model("run"), pickle.loads(pickle.dumps(fit)).model:
        np.testing.assert_allclose(model.predict(X.iloc[:, ::-1]), X @ fit.x + (fit.intercept or 0))


def test_what_predicts_nothing_has_no_model():
    assert solve(mpdist.MatrixGame(np.eye(2)), out="run").model is None
    with pytest.raises(InputError, match="MatrixGame, which predicts nothing"):
        mpdist.load_model("run")


def test_each_fit_of_a_batch_has_its_own_model():
    problems = [Lasso(X, Y, 1.0, covariates=AGE), Lasso(X, -Y, 1.0, covariates=2 * AGE)]
    fits = mpdist.solve_many(problems, out="run")
    with pytest.raises(InputError, match="2 fits and none was chosen"):
        mpdist.load_model("run")
    for k, fit in enumerate(fits):
        expected = X @ fit.x + (k + 1) * AGE.mean() * fit.covariate_coef
        for model in fit.model, mpdist.load_model("run", fit=k):
            with pytest.warns(UserWarning, match="'age'.*taken as its mean"):
                np.testing.assert_allclose(model.predict(X, absent="mean"), expected)


@pytest.mark.parametrize("options", [{}, {"intercept": True, "standardize": True}])
@pytest.mark.parametrize("weighted", [False, True])
def test_an_absent_column(options, weighted):
    weights = rng.integers(0, 3, 60) if weighted else None
    fit = solve(Lasso(X, Y, 1.0, sample_weight=weights, **options), out="run")
    model, new = mpdist.load_model("run"), X.drop(columns="a")
    with pytest.raises(InputError, match=r"lacks 1 of the columns .*'a'.*--absent"):
        model.predict(new)
    for absent, value in {"zero": 0, "mean": np.average(X.a, weights=weights)}.items():
        expected = X.assign(a=value) @ fit.x + (fit.intercept or 0)
        with pytest.warns(UserWarning, match="'a'"):
            np.testing.assert_allclose(model.predict(new, absent=absent), expected)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"kind": "class"}, "has no classes"),
        ({"kind": "odds"}, "unknown kind"),
        ({"absent": "skip"}, "unknown absent"),
        ({"covariates": AGE}, "has no covariates"),
        ({"offset": np.ones(3)}, "3 entries, but the matrix has 60 rows"),
        ({"A": X.assign(a=np.nan)}, "'a'"),
    ],
)
def test_refusals(arguments, cause):
    with pytest.raises(InputError, match=cause):
        solve(Lasso(X, Y, 1.0)).model.predict(**{"A": X} | arguments)


def test_a_table_of_covariates_may_have_more_rows_but_must_have_a_covariate():
    new, ages = (own.set_axis(range(1, 61)) for own in (X, AGE))
    fit = solve(Lasso(X, Y, 1.0, covariates=AGE))
    expected = X @ fit.x + AGE * fit.covariate_coef
    np.testing.assert_allclose(fit.model.predict(new[:3], covariates=ages), expected[:3])
    with pytest.raises(InputError, match="none of the fit's covariates 'age', only 'Age'"):
        fit.model.predict(X.assign(age=0), covariates=AGE.rename("Age"))


def test_the_index_column_is_remembered_wherever_it_stands():
    table = X.assign(y=Y).set_axis(pd.Index(5000 + rng.permutation(60), name="PID"))
    table.to_csv("t.csv")
    run(
        *[
            "solve",
            "t.csv",
            "--problem",
            "lasso",
            "--lam",
            "1",
            "--response",
            "y",
            "--index-column",
            "PID",
            "--out",
            "run",
        ]
    )
    table.reset_index().iloc[:, ::-1].to_parquet("new.parquet", index=False)
    for new in "t.csv", "new.parquet":
        assert [*predicted("run", new).row] == [*table.index]


def test_columns_that_were_dropped_by_their_place_are_dropped_again():
    np.savetxt("A.txt", np.c_[X.a, AGE, X.b])
    fit = solve(Lasso(mpdist.open_matrix("A.txt", drop=1), Y.to_numpy(), 1.0))
    for new in "A.txt", np.c_[X.a, X.b]:
        np.testing.assert_allclose(fit.model.predict(new), np.c_[X.a, X.b] @ fit.x)


def test_columns_that_are_only_numbered():
    numbered = X.set_axis(range(4), axis=1)
    numbered.assign(y=Y).to_csv("t.csv")
    run(*["solve", "t.csv", "--problem", "lasso", "--lam", "99", "--response", "y", "--out", "run"])
    numbered.to_csv("new.csv")
    x = mpdist.resume("run").x
    assert 0 < np.count_nonzero(x) < 4
    np.testing.assert_allclose(predicted("run", "new.csv").prediction, X @ x)
    fit = solve(Lasso(numbered, Y, 1.0))
    np.testing.assert_allclose(fit.model.predict(numbered[[2, 0, 3, 1]]), X @ fit.x)


def test_the_layer_of_an_anndata_is_remembered_and_its_obs_has_the_covariates():
    data = anndata.AnnData(X * 0, obs=AGE.to_frame(), layers={"counts": X.to_numpy()})
    data.write_h5ad("a.h5ad")
    fit = solve(Lasso(mpdist.open_matrix("a.h5ad", array="layers/counts"), Y, 1.0, covariates=AGE))
    for new in "a.h5ad", data, (backed := anndata.read_h5ad("a.h5ad", backed="r")):
        np.testing.assert_allclose(fit.model.predict(new), X @ fit.x + AGE * fit.covariate_coef)
    backed.file.close()
    mpdist.ingest("a.h5ad", "store")
    with pytest.warns(mpdist.StoreWarning, match="has read 'layers/counts'"):
        fit.model.predict("store", covariates=AGE)
    del data.layers["counts"]
    with pytest.raises(InputError, match="no array 'layers/counts'"):
        fit.model.predict(data)


def test_a_libsvm_file_of_another_base_is_refused():
    Path("fit").write_text("2 1:1\n-2 2:1\n")
    Path("new").write_text("0 0:1\n")
    mpdist.ingest("new", "store")
    for new in "new", "store":
        with pytest.raises(InputError, match=r"count from 1, .* from 0; .*--libsvm-base"):
            solve(Lasso("fit", [2, -2], 1.0)).model.predict(new)


@pytest.fixture
def scores():
    """Those of the run in the folder `run`."""
    fit = solve(Lasso(write_bed("fit.bed", CALLS, SAMPLES), TRAIT, 1.0, intercept=True), out="run")
    assert np.flatnonzero(fit.x).tolist() == [0, 1, 2]
    return CALLS @ fit.x + fit.intercept


def test_other_alleles_are_refused_by_name(scores):
    write_bed("new.bed", CALLS, SAMPLES, allele_1=[*"TATAAT"], allele_2=[*"CGGGGC"])
    said = run("predict", "run", "new.bed").stderr
    assert "2 variants have other alleles" in said
    assert "'rs0: A/G against T/C', 'rs2: A/G against T/G'." in said
    table = predicted("run", "new.bed", "--drop", "rs0,rs2", "--absent", "mean")
    means = np.where([1, 0, 1, 0, 0, 0], CALLS.mean(axis=0), CALLS)
    fit = mpdist.resume("run")
    np.testing.assert_allclose(table.prediction, means @ fit.x + fit.intercept)


def test_an_allele_that_nobody_has_is_written_as_0(scores):
    # As plink1.9 writes one person who has AA, GG and AG.
    new = np.array([[0.0, 0, 1]])
    write_bed("new.bed", new, ["me"], allele_1=[*"00G"], allele_2=[*"AGA"])
    fit = mpdist.resume("run")
    np.testing.assert_allclose(fit.model.predict("new.bed"), fit.x[:3] @ [2, 0, 1] + fit.intercept)


def test_the_alleles_tell_apart_the_variants_of_one_site(scores):
    calls = np.c_[CALLS[:, 5], CALLS]
    write_bed("new.bed", calls, SAMPLES, variants=[0, *range(6)], allele_1=[*"TAAAAAA"])
    np.testing.assert_allclose(mpdist.load_model("run").predict("new.bed"), scores)
    write_bed("new.bed", calls, SAMPLES, variants=[0, *range(6)])
    with pytest.raises(InputError, match="more than once: 'rs0'"):
        mpdist.load_model("run").predict("new.bed")


def test_in_another_build_only_identifiers_count(scores):
    names = ["rs0", "rs1", "other", "rs3", "rs4", "rs5"]
    write_bed("new.bed", CALLS, SAMPLES, sid=names, bp_position=[5, 6, 1002, 8, 9, 10])
    said = run("predict", "run", "new.bed").stderr
    assert "2 variants lie at other positions" in said
    assert "lacks 1 of the columns that the fit uses: 'rs2'" in said


def test_a_run_folder_without_alleles_predicts_with_a_warning(scores):
    record = json.loads((file := Path("run/names.json")).read_text())
    del record["model"]
    file.write_text(json.dumps(record))
    with pytest.warns(UserWarning, match="does not record its alleles"):
        np.testing.assert_allclose(mpdist.load_model("run").predict("fit.bed"), scores)


def test_a_view_of_some_rows_keeps_the_means_that_its_fit_used():
    calls, samples = cohort(60, 6, missing=0.2)
    with pytest.warns(mpdist.StoreWarning, match="missing"):
        whole = mpdist.open_matrix(write_bed("fit.bed", calls, samples))
    fit = solve(Lasso(whole[:30], TRAIT[:30], 1.0))
    with pytest.warns(mpdist.StoreWarning, match="its variant's mean in the fit"):
        np.testing.assert_allclose(fit.model.predict("fit.bed"), filled(calls) @ fit.x)


def test_on_a_cluster(client):
    calls, samples = cohort(60, 40, missing=0.1)
    write_bed("new.bed", calls[:9], samples[:9], swapped=range(20))
    with pytest.warns(mpdist.StoreWarning, match="missing"):
        A = mpdist.open_matrix(write_bed("fit.bed", calls, samples), client=client)
    fit = solve(Lasso(A, TRAIT, 1.0))
    with pytest.warns(mpdist.StoreWarning, match="missing"):
        found = fit.model.predict(mpdist.open_matrix("new.bed", client=client))
    np.testing.assert_allclose(found, filled(calls)[:9] @ fit.x)


@pytest.mark.parametrize("kind", ["Lasso", "LassoCV", "SparseLogisticRegression"])
def test_the_estimators_turn_alleles_round(kind):
    y = np.digitize(TRAIT, [1, 3])
    estimator = getattr(mpdist.sklearn, kind)(**{} if "CV" in kind else {"alpha": 0.01})
    estimator.fit(write_bed("fit.bed", CALLS, SAMPLES), y)
    link = getattr(estimator, "decision_function", estimator.predict)
    found = link(write_bed("new.bed", CALLS, SAMPLES, swapped=[0, 2]))
    np.testing.assert_allclose(found, CALLS @ estimator.coef_.T + estimator.intercept_)
