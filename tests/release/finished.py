"""The runs in `fixtures/finished-17acc1e`, which the command of that commit solved and predicted from.

Beside the folders of the runs lie their input files, and what `predict` printed.
"""

import numpy as np
from half_done import FIXTURES, dense, numbers
from stores import CALLS, FILLED, OTHER_CALLS, PEOPLE, VARIANTS

FOLDER = FIXTURES / "finished-17acc1e"

_TABLE = "table.csv --problem lasso --response height --drop status --intercept"
#: For each run, the arguments of `solve`, and those of each call of `predict`.
COMMANDS = {
    "covariate": (f"{_TABLE} --covariates age --standardize --lam 3", ["table.csv", "new.csv"]),
    "words": (
        "table.csv --problem lasso --response status --drop height --loss logistic --intercept --lam 1",
        ["table.csv", "new.csv"],
    ),
    "cross-validation": (f"{_TABLE} --lams 30,3,0.01 --folds 3", ["new.csv", "new.csv --fit 0"]),
    "libsvm": ("train.svm --problem lasso --loss logistic --lam 0.5", ["train.svm", "new.svm"]),
    "svm": ("train.svm --problem l1-svm --radius 0.5", ["new.svm"]),
    "genotypes": (
        "cohort.bed trait.txt --problem lasso --intercept --standardize --lam 2",
        ["cohort.bed", "other.bed"],
    ),
    "completion": ("ratings.csv --problem matrix-completion --nuclear 0.5", ["ratings.csv"]),
}


def printed(name, number):
    """The file with the output of this call of `predict`."""
    return FOLDER / f"{name}-{number}.csv"


def write_inputs(folder):
    import pandas as pd
    from bed_reader import to_bed
    from sklearn.datasets import dump_svmlight_file

    A, age = dense("gaussian:30x8").round(2), 50 + (10 * numbers(30, 2)).round()
    score = 2 * A[:, 1] - A[:, 4] + 0.5 * numbers(30, 1)
    table = pd.DataFrame(A, pd.Index([f"s{i}" for i in range(30)], name="id")).add_prefix("gene")
    table["age"] = age
    known = {"height": (score + age / 10).round(2), "status": np.where(score > 0, "sick", "well")}
    table.assign(**known)[:24].to_csv(folder / "table.csv")
    table.iloc[24:, ::-1].to_csv(folder / "new.csv")

    # The new rows lack the last column, so their file is narrower.
    sparse, labels = A * (np.abs(A) > 0.5), np.where(score > 0, 1, -1)
    dump_svmlight_file(sparse[:24], labels[:24], str(folder / "train.svm"), zero_based=False)
    dump_svmlight_file(sparse[24:, :-1], labels[24:], str(folder / "new.svm"), zero_based=False)

    count = len(VARIANTS)
    sites = {"sid": VARIANTS, "chromosome": ["1"] * count, "bp_position": 100 + np.arange(count)}
    sites |= {"allele_1": ["A"] * count, "allele_2": ["G"] * count}
    others = [f"other{i}" for i in range(len(OTHER_CALLS))]
    to_bed(folder / "cohort.bed", CALLS, {"iid": PEOPLE, **sites})
    to_bed(folder / "other.bed", OTHER_CALLS, {"iid": others, **sites})
    trait = FILLED[:, [1, 4, 7]] @ [2, -1, 1.5] + 0.5 * numbers(len(PEOPLE), 1)
    np.savetxt(folder / "trait.txt", trait, "%.2f")

    users, films = np.divmod(np.arange(14) * 7 % 20, 5)
    ratings = {"user": [f"u{i}" for i in users], "film": [f"f{j}" for j in films]}
    ratings["rating"] = 1 + (users + 1) * films % 5
    pd.DataFrame(ratings).to_csv(folder / "ratings.csv", index=False)
