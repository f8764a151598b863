"""Genotypes in a PLINK file."""

from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
import workloads
from bed_reader import open_bed, to_bed
from disk import evict, scratch
from harness import peak_memory, run, seconds, side_by_side, target
from paths import LassoPath, adelie

import mpdist

GB = 10**9
#: Variants are made so many at a time, of which one in forty is causal.
BAND = 5000


def write_study(path, m, n):
    """Returns a trait that is half explained."""

    def band(seed):
        A, b = workloads.genotypes(m, BAND, BAND // 40, seed)
        to_bed(own := path.with_name(f"band{seed}.bed"), A, num_threads=1)
        lines = own.read_bytes()[3:]
        own.unlink()
        return lines, b

    with path.open("wb") as file, ThreadPoolExecutor(2) as makers:
        file.write(b"l\x1b\x01")
        trait = np.zeros(m)
        for lines, b in makers.map(band, range(n // BAND)):
            file.write(lines)
            trait += b
    path.with_suffix(".fam").write_text("".join(f"0 s{i} 0 0 0 -9\n" for i in range(m)))
    path.with_suffix(".bim").write_text("".join(f"1 v{j} 0 {j + 1} A C\n" for j in range(n)))
    return trait


class StudyPath(LassoPath):
    """Each of our paths opens the file anew. The answers are checked through bed-reader."""

    def problem(self):
        matrix = mpdist.open_matrix(self.A, memory=4 * GB)
        return mpdist.Lasso(matrix, self.b, 1.0, intercept=True, standardize=True)

    def _columns(self, indices):
        with open_bed(self.A) as file:
            for some in np.array_split(indices, 1 + len(indices) // 200):
                yield some, file.read(np.s_[:, some], dtype="int8")

    def parts(self):
        return (part for _, part in self._columns(np.arange(len(self.results[0].x))))

    def image(self, x):
        return sum(part @ x[some].astype(float) for some, part in self._columns(np.flatnonzero(x)))

    def save(self, folder):
        (folder / "A.bed").symlink_to(self.A)


def measure_path(file, b):
    case = StudyPath(file, b, np.geomspace(1, 0.1, 50))
    Path("/proc/self/clear_refs").write_text("5")
    ours, last = seconds(case.ours), case.results[-1]
    print(f"  mpdist: {ours:.1f} s", flush=True)
    target("GB", peak_memory() / GB, at_most=4)
    target("nonzeros", np.count_nonzero(last.x), at_least=10_000)
    target("passes", last.passes, at_most=12)
    with adelie(case) as peer:
        peer.tolerance("packed", loosest=1e-6)
    target("times as fast as adelie", peer.last / ours, at_least=2)


def path():
    """50 λ down to λmax/10 on 50,000×200,000 (2.5 GB), under a budget of 4 GB. adelie needs 16 GB."""
    with scratch() as folder:
        measure_path(file := folder / "A.bed", write_study(file, 50_000, 200_000))


def passes():
    """Aᵀy on 50,000×20,000, packed and as int8: cold, from the page cache, and from our own."""
    with scratch() as folder:
        b = write_study(packed := folder / "A.bed", 50_000, 20_000)
        with open_bed(packed) as file:
            np.save(plain := folder / "A.npy", file.read(dtype="int8"))
        for name, memory in ("cold", "130MB"), ("read", "130MB"), ("cached", 4 * GB):
            with (
                mpdist.open_matrix(packed, memory=memory) as A,
                mpdist.open_matrix(plain, memory=memory) as B,
            ):
                np.testing.assert_allclose(A.rmatvec(b), B.rmatvec(b), atol=1e-6)
                contenders = {
                    f"packed, {name}": lambda: A.rmatvec(b),
                    f"int8, {name}": lambda: B.rmatvec(b),
                }
                ours, theirs = side_by_side(
                    contenders, 15, partial(evict, folder) if name == "cold" else None
                )
            target(f"times as fast, {name}", theirs / ours, at_least=2)


if __name__ == "__main__":
    run(path, passes)
