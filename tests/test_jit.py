"""The cache of compiled kernels."""

import subprocess
import sys

import pytest

KERNEL = "from mpdist._jit import kernel\n{}\n@kernel\ndef {}():\n    return {}\n"


@pytest.mark.servers
def test_a_kernel_is_compiled_again_when_one_that_it_calls_has_changed(tmp_path):
    (tmp_path / "caller.py").write_text(
        KERNEL.format("from callee import inner", "outer", "inner()")
    )
    for value in "1", "22":
        (tmp_path / "callee.py").write_text(KERNEL.format("", "inner", value))
        command = [sys.executable, "-c", "import caller; print(caller.outer())"]
        assert subprocess.check_output(command, cwd=tmp_path, text=True).strip() == value


IN_TURN = """
import sys, zlib
import numba, numpy as np
from mpdist._jit import kernel, summing_kernel

def made(name):
    def total(a):
        found = 0j
        for own in a:
            found += (own - 0.3) ** 2 + (own + 0.7j) * (0.1 + own * 1j)
        return found
    total.__qualname__ = name
    return total

kinds = {"strict": kernel, "summing": summing_kernel, "user's": numba.njit(error_model="numpy")}
rows = np.random.default_rng(0).standard_normal((200, 9))
for name in sys.argv[1:]:
    total = kinds[name](made(name[:4]))
    print(name, zlib.crc32(np.array([total(row) for row in rows])))
"""


@pytest.mark.servers
def test_rounding_does_not_depend_on_what_was_compiled_before(tmp_path):
    def bits(*order):
        (folder := tmp_path / order[0]).mkdir()
        (folder / "turns.py").write_text(IN_TURN)
        printed = subprocess.check_output(
            [sys.executable, "turns.py", *order], cwd=folder, text=True
        )
        return dict(line.split() for line in printed.splitlines())

    found = bits("summing", "strict", "user's")
    assert found == bits("user's", "strict", "summing")
    assert found["strict"] == found["user's"]
