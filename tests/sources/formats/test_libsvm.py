import gzip

import numpy as np
import pytest
from commands import run
from truth import dense

import mpdist

TEXT = "# samples\n-1\n+1 1:0.5 3:-2e0 # first\n-1 qid:7 4:1\t2:3\n\n1.0 1:1\n"
X = [[0, 0, 0, 0], [0.5, 0, -2, 0], [0, 3, 0, 1], [1, 0, 0, 0]]


@pytest.mark.parametrize(
    "data",
    [
        TEXT.encode(),
        TEXT.replace("\n", "\r\n").encode("utf-8-sig"),
        TEXT.encode("utf-16"),
        gzip.compress(TEXT.encode(), mtime=0),
        b"-1\n1 0:0.5 2:-2\n-1 1:3 3:1\n1 0:1",
    ],
)
def test_a_libsvm_file_gives_the_matrix_and_the_labels(tmp_path, data):
    (file := tmp_path / "train").write_bytes(data)
    np.testing.assert_array_equal(dense(file), X)
    np.testing.assert_array_equal(mpdist.L1SVM(file).labels, [-1, 1, -1, 1])
    assert run("solve", file, "--problem", "l1-svm").stdout.startswith("solved")
    assert run("solve", file, file, "--problem", "lasso", "--lam", 0.1).stdout.startswith("solved")


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("1 2:x", "'2:x' where libsvm has index:value"),
        ("1 2:nan", "'2:nan'"),
        ("1 -2:1", "'-2:1'"),
        ("1 2:1,5", "'2:1,5'"),
        ("1,2 2:1", "a numeric label"),
        ("1 2:1 2:1", "an index twice"),
    ],
)
def test_a_bad_line_is_named(tmp_path, line, cause):
    (tmp_path / "train").write_text(f"1 1:1\n{line}\n")
    with pytest.raises(mpdist.InputError, match=f"line 2 of .*{cause}"):
        mpdist.open_matrix(tmp_path / "train")


def test_an_index_beyond_memory_is_refused(tmp_path):
    (tmp_path / "train").write_text("1 999999999999:1\n")
    with pytest.raises(mpdist.InputError, match="memory budget"):
        mpdist.open_matrix(tmp_path / "train")
