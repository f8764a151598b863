"""Completion and image decomposition from the command line."""

import shlex

import numpy as np
import pytest
import scipy.io
import scipy.sparse
from commands import run
from sums import COLS, LOW, ROWS, SUMS

import mpdist


@pytest.mark.parametrize("problem", ["matrix-completion", "image-decomposition"])
def test_generate_prints_a_command_that_solves(tmp_path, problem):
    command = shlex.split(
        run("generate", tmp_path, "--shape", "20x24", "--problem", problem).stdout
    )
    assert run(*command[1:]).stdout.startswith("solved")
    assert np.load(tmp_path / "run" / "x.npy").shape[-2:] == (20, 24)


def test_the_command_takes_a_table_or_a_sparse_matrix(tmp_path):
    np.savetxt(
        tmp_path / "t.csv",
        np.c_[ROWS, COLS, LOW[ROWS, COLS]],
        delimiter=",",
        header="user,item,rating",
    )
    options = "--problem", "matrix-completion", "--nuclear", 1.5, "--loss", "absolute"
    run(
        "solve",
        tmp_path / "t.csv",
        "--shape",
        "9x12",
        *options,
        "--method",
        "semi-mp",
        "--out",
        tmp_path / "run",
    )
    SUMS["completion-absolute-0"].verify(mpdist.resume(tmp_path / "run"))
    assert "90 observations in 9 rows" in run("solve", tmp_path / "t.csv", *options).stderr
    scipy.io.mmwrite(tmp_path / "s.mtx", scipy.sparse.coo_array(([0.0, 4.0], ([0, 1], [0, 1]))))
    run("solve", tmp_path / "s.mtx", *options, "--out", tmp_path / "zeros")
    assert len(np.load(tmp_path / "zeros" / "y.npy")) == 2 + 4
