"""The cache of compiled kernels, and what happens where numba's internals have changed."""

import errno
import importlib.util
import os
import shutil
import subprocess
import sys
import threading
from collections import namedtuple
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numba
import numpy as np
import pytest
from llvmlite.binding import get_host_cpu_features

from mpdist._jit import cache, internals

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


FIRST = """
from mpdist import _jit

def first(a):
    return a[0]

def field(pair):
    return pair.left
"""
KINDS = "f4", "f8"


class Process:
    """The kernels of a module as a new process finds them: on disk or not at all."""

    def __init__(self, file, decorator="kernel"):
        spec = importlib.util.spec_from_file_location(file.stem, file)
        sys.modules[file.stem] = module = importlib.util.module_from_spec(spec)
        spec.loader.exec_module(module)
        self.first, self.field = map(getattr(module._jit, decorator), (module.first, module.field))

    def compilations(self):
        """Those that it takes to get the right answer for both types."""
        assert [self.first(np.full(2, 1.5, kind)) for kind in KINDS] == [1.5, 1.5]
        return self.first.stats.cache_misses.total()


@pytest.fixture
def source(tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))
    (file := tmp_path / "cached_kernels.py").write_text(FIRST)
    yield file
    sys.modules.pop(file.stem, None)


def cached(source):
    return sorted(file for file in (source.parent / "cache").rglob("*") if file.is_file())


def flipped(data):
    middle = len(data) // 2
    return data[:middle] + bytes([data[middle] ^ 1]) + data[middle + 1 :]


@pytest.mark.parametrize(
    "damage",
    [
        lambda own, other: other,
        lambda own, other: b"",
        lambda own, other: own[: len(own) // 2],
        lambda own, other: flipped(own),
    ],
    ids=["for another type", "empty", "cut short", "one bit"],
)
def test_a_damaged_cache_costs_one_compilation(source, damage):
    assert Process(source).compilations() == 2
    both = [file.read_bytes() for file in cached(source)]
    for file, own, other in zip(cached(source), both, both[::-1], strict=True):
        file.write_bytes(damage(own, other))
    assert Process(source).compilations() == 2
    assert Process(source).compilations() == 0


@pytest.mark.parametrize("change", ["processor", "numba", "setting", "options", "source"])
def test_code_that_was_made_otherwise_is_not_loaded_under_any_name(source, change, monkeypatch):
    monkeypatch.setattr(cache, "_file", lambda stem, key: stem.with_name("all in one file"))

    def is_loaded(decorator="kernel"):
        first = Process(source, decorator).first
        assert first(np.ones(2)) == 1
        return bool(first.stats.cache_hits)

    assert (is_loaded(), is_loaded()) == (False, True)
    if change == "processor":
        monkeypatch.setattr(internals, "_processor", lambda: ("some", "other", "+one"))
    elif change == "numba":
        monkeypatch.setattr(numba, "__version__", "99.0")
    elif change == "setting":
        monkeypatch.setattr(numba.config, "BOUNDSCHECK", 1)
    elif change == "source":
        source.write_text(FIRST.replace("a[0]", "a[-1]"))
    assert not is_loaded("summing_kernel" if change == "options" else "kernel")


def test_tuples_of_one_name_are_told_apart(source):
    for fields, left in ("left right", 1), ("right left", 2):
        assert Process(source).field(namedtuple("Pair", fields)(1, 2)) == left


def test_processes_that_save_at_once_keep_each_others_kernels(source, monkeypatch):
    """Each has written all its bytes before the other has put any in place."""
    with monkeypatch.context() as patch:
        writes = []
        patch.setattr(cache, "write", lambda *arguments: writes.append(arguments))
        assert Process(source).compilations() == 2
    writes *= 2
    barrier, replace = threading.Barrier(len(writes)), Path.replace
    with monkeypatch.context() as patch, ThreadPoolExecutor(len(writes)) as pool:
        patch.setattr(Path, "replace", lambda *paths: (barrier.wait(60), replace(*paths)))
        list(pool.map(lambda arguments: cache.write(*arguments), writes))
    assert Process(source).compilations() == 0
    assert len(cached(source)) == 2


@pytest.mark.parametrize("code", [errno.ENOSPC, errno.EROFS], ids=["full", "read-only"])
def test_a_disk_that_fails_costs_a_compilation_and_keeps_no_scraps(source, code, monkeypatch):
    def write_bytes(file, data):
        if code == errno.ENOSPC:
            file.write_text("the first bytes")
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr(Path, "write_bytes", write_bytes)
    assert Process(source).compilations() == 2
    assert cached(source) == []


def test_a_folder_that_has_been_removed_is_made_again(source):
    process = Process(source)
    shutil.rmtree(source.parent / "cache")
    assert (process.compilations(), Process(source).compilations()) == (2, 0)


def test_no_folder_can_be_made(source, monkeypatch):
    (source.parent / "__pycache__").touch()
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(source / "cache"))
    for name in "HOME", "XDG_CACHE_HOME":
        monkeypatch.setenv(name, str(source))
    assert [Process(source).compilations() for _ in range(2)] == [2, 2]


@pytest.mark.parametrize("method", ["__init__", "check_cachable", "reduce", "rebuild"])
def test_a_numba_that_stores_its_code_otherwise(source, method, monkeypatch):
    monkeypatch.setattr(f"numba.core.caching.CompileResultCacheImpl.{method}", lambda: None)
    assert [Process(source).compilations() for _ in range(2)] == [2, 2]


def test_nothing_is_cached_for_an_unknown_processor(source, monkeypatch):
    monkeypatch.setattr(internals, "_processor", lambda: None)
    assert (Process(source).compilations(), cached(source)) == (2, [])


def test_the_installed_numba_has_the_internals_that_make_kernels_quick(source):
    assert Process(source, "lean_kernel").first.targetoptions["_nrt"] is False
    features = numba.config.CPU_FEATURES or get_host_cpu_features().flatten()
    assert internals.has_instructions("avx2") == ("+avx2" in features.split(","))


#: numba itself needs its internals, so only mpdist is shown others. `cgutils` is there for extensions.
OTHER_NUMBA = """
import builtins, logging, sys
from types import SimpleNamespace
import numba, numpy as np
from numba.core.compiler import Compiler

class Renamed(Compiler):
    def __getattribute__(self, name):
        if name == "state" and sys._getframe(1).f_globals["__name__"].startswith("mpdist"):
            raise AttributeError(name)
        return super().__getattribute__(name)

def other(name, scope=None, inner=None, names=(), level=0, own=builtins.__import__):
    ours = (scope or {}).get("__name__", "").startswith("mpdist")
    if not (ours and name.startswith("numba.core") and names != ("cgutils",)):
        return own(name, scope, inner, names, level)
    if sys.argv[1] == "gone":
        raise ImportError(name)
    target = SimpleNamespace(options=object, target_context=None)
    changed = dict.fromkeys(names, object) | {"Compiler": Renamed, "cpu_target": target}
    return SimpleNamespace(**changed)

builtins.__import__ = other
logging.basicConfig(stream=sys.stdout, format="%(message)s")
logging.getLogger("mpdist").setLevel("DEBUG")

import mpdist
from mpdist.matrix.held import packed_kernels
from mpdist.sources.packed import codes

A, x = np.arange(40.0).reshape(8, 5), np.arange(5.0)
assert (mpdist.open_matrix(A.astype("i1")).matvec(x) == A @ x).all()
lines, y = np.arange(4 * 77, dtype="i1").reshape(4, 77) % 3, np.arange(77.0)
words, v = codes.columns(codes.encoded(lines), 77, np.zeros(4)), codes.padded(y, np.float64)
four, ones = (tuple(np.arange(4, dtype="u8")), (0.0,) * 4), codes.padded(np.ones(77), np.float64)
assert (packed_kernels._dots(words, four, 0, len(v), v, ones) == lines @ y).all()
assert "_nrt" not in packed_kernels._dots.targetoptions
"""


@pytest.mark.servers
@pytest.mark.parametrize(
    ("how", "lost"),
    [("gone", ["a compiler of our own", "the option _nrt"]), ("changed", ["separate routines"])],
)
def test_products_are_right_without_the_internals_of_numba(how, lost):
    printed = subprocess.check_output([sys.executable, "-c", OTHER_NUMBA, how], text=True)
    found = {line.removeprefix("going on without ").split(":")[0] for line in printed.splitlines()}
    assert found == {"timing the compiler", "knowing the processor", "the kernel cache", *lost}
