"""Every problem from the command line."""

import numpy as np
import pytest
from commands import run
from family import BLOCKS, CASES, GROUPS, WEIGHTS, A, B, Machine, Parametric, Saddle

import mpdist

X_DOMAIN = "--x-domain simplex:11,spectahedron:3,l1-ball:10:3,ball:10:0.2"
COMMANDS = {
    "pursuit-group-blocks": "B --delta 0.3 --p inf --blocks blocks --groups groups --weights w",
    "pursuit-sum-2": "B --delta 0.3 --norm sparse-plus-low-rank --shape 5x8 --l1 0.5 --nuclear 1.2",
    "dantzig-contrast": "B --problem dantzig --delta 1 --contrast H",
    "lasso-intercept": "B --problem lasso --lam 1.5 --intercept --weights WEIGHTS",
    "penalized-nuclear-2": "B --problem penalized-recovery --lam 0.5 --norm nuclear --shape 5x8",
    "game": "--problem matrix-game --method smp --no-anchored --k 30 --eps 0.05",
    "svm": "labels --problem l1-svm",
    "subspace": "--problem low-dim-approx --d 2",
    "saddle": f"B --problem bilinear-saddle --c WEIGHTS --constant -0.7 {X_DOMAIN} "
    "--y-domain ball:5,spectahedron:2,simplex:15",
    "parametric": "b9 --problem parametric-saddle --c c9 --constant -2 --constant-rho 0.3 --scaled 2 "
    "--b-rho b_rho --x-domain l1-ball:30,simplex:6,ball:4:0.05 --y-domain simplex:14,ball:10:0.1",
}


@pytest.mark.parametrize("name", COMMANDS)
def test_the_command_reaches_every_problem(name, tmp_path):
    files = {
        "A": CASES[name].matrix,
        "B": B,
        "blocks": BLOCKS,
        "groups": GROUPS,
        "WEIGHTS": Saddle.c,
    }
    files |= {
        "w": CASES["lasso-group"].norm.weights,
        "H": np.sign(A[:, :30]),
        "labels": Machine.labels,
    }
    files |= {"b9": B / 9, "c9": WEIGHTS / 9, "b_rho": Parametric.b_rho}
    for file, array in files.items():
        np.save(tmp_path / file, array)
    words = [tmp_path / f"{w}.npy" if w in files else w for w in ["A", *COMMANDS[name].split()]]
    done = run("solve", *words, "--out", tmp_path / "run")
    assert done.stdout.startswith("solved"), done.stderr
    CASES[name].verify(mpdist.resume(tmp_path / "run"))


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("", "needs the file B"),
        ("B --problem penalized-recovery", "needs --lam"),
        ("B --lam 1", "does not take --lam"),
        ("B --norm nuclear", "--norm nuclear needs --shape"),
        ("B --problem matrix-game", "does not take the file B"),
        ("--problem bilinear-saddle --x-domain cube:40 --y-domain ball:24", "not a domain"),
    ],
)
def test_options_that_do_not_go_together(words, cause, tmp_path):
    np.save(tmp_path / "b.npy", B)
    done = run(
        "solve", "gaussian:24x40", *(tmp_path / "b.npy" if w == "B" else w for w in words.split())
    )
    assert (done.returncode, done.stderr.count("\n")) == (2, 1)
    assert cause in done.stderr
