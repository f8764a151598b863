"""From PLINK's own files to a polygenic score, which plink2 computes too."""

import io
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from bed_reader import open_bed
from cohorts import filled
from commands import run

import mpdist

pytestmark = [
    pytest.mark.skipif(
        not all(map(shutil.which, ("plink1.9", "plink2"))), reason="it needs plink1.9 and plink2"
    ),
    pytest.mark.servers,
]


def plink(command):
    subprocess.run(
        [*command.split(), "--threads", "1", "--memory", "640"], check=True, capture_output=True
    )


def table(file):
    return pd.read_csv(file, sep=r"\s+").set_index("IID")


@pytest.fixture(autouse=True)
def _cohorts(tmp_path, monkeypatch):
    """plink1.9 counts the rarer allele of each cohort, so the second has many the other way round."""
    monkeypatch.chdir(tmp_path)
    plink("plink2 --dummy 300 400 0.02 acgt --seed 1 --make-bed --out all")
    lines = Path("all.fam").read_text().splitlines(keepends=True)
    Path("first.txt").write_text("".join(lines[:200]))
    plink("plink2 --bfile all --keep first.txt --make-bed --out first")
    plink("plink1.9 --bfile all --remove first.txt --make-bed --out second")
    calls = filled(open_bed("all.bed").read(dtype=float))
    rng = np.random.default_rng(0)
    height = 170 + calls[:, :30] @ rng.normal(size=30) + rng.normal(size=300)
    ids = [line.split()[:2] for line in lines]
    traits = pd.DataFrame(ids, columns=["FID", "IID"]).assign(height=height, other=1.5)
    traits.loc[::17, "height"] = -9
    traits.to_csv("traits.txt", sep=" ", index=False)


@pytest.mark.parametrize("writer", ["plink1.9", "plink2"])
def test_predict_equals_plink2_score(writer):
    for name in "first", "second":
        plink(f"{writer} --bfile {name} --pca 3 --out {name}")
    if writer == "plink2":
        plink("plink2 --bfile all --pheno traits.txt --make-just-psam --out traits")
        response = "traits.psam --response height"
    else:
        plink("plink1.9 --bfile all --pheno traits.txt --make-just-fam --out traits")
        response = "traits.fam"
    fit = f"first.bed {response} --covariates first.eigenvec --intercept --standardize --lam 40"
    done = run("solve", *fit.split(), "--problem", "lasso", "--out", "run")
    assert done.returncode == 0, done.stderr
    assert "12 of the 200 rows are left out" in done.stderr
    result = mpdist.resume("run")
    assert result.covariate_names == ["PC1", "PC2", "PC3"]

    # The same fit, from what outside readers make of the files.
    def components(name):
        return np.loadtxt(f"{name}.eigenvec", usecols=(2, 3, 4))

    with open_bed("first.bed") as first, open_bed("second.bed") as second:
        calls, height = filled(first.read(dtype=float)), table("traits.txt").height[first.iid]
        assert (first.allele_1 != second.allele_1)[result.x != 0].sum() >= 5
    kept, options = height.to_numpy() != -9, {"intercept": True, "standardize": True}
    lasso = mpdist.Lasso(
        calls[kept], height.to_numpy()[kept], 40, covariates=components("first")[kept], **options
    )
    assert result.objective == pytest.approx(mpdist.solve(lasso).objective, rel=2e-4)

    plink(
        "plink2 --bfile second --score run/variants.score header cols=scoresums "
        "--read-freq run/variants.afreq --out scores"
    )
    scores = pd.read_csv("scores.sscore", sep="\t", index_col=0).iloc[:, 0] + result.intercept
    for flags, rest in (
        ("--covariates second.eigenvec", components("second") @ result.covariate_coef),
        ("--absent zero", 0),
    ):
        done = run("predict", "run", "second.bed", *flags.split())
        found = pd.read_csv(io.StringIO(done.stdout), index_col="row").prediction
        assert [*found.index] == [*scores.index]
        np.testing.assert_allclose(found, scores + rest, atol=1e-4)  # plink2 prints 6 digits.
