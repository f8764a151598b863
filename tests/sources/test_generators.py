import hashlib

import numpy as np
import pytest
import scipy.fft
import scipy.stats
from hypothesis import given
from hypothesis import strategies as st
from truth import dense

import mpdist
from mpdist.sources.generators import gaussian
from mpdist.sources.generators.specs import from_spec
from mpdist.sources.windows import Window

RANDOM = ["rademacher", "gaussian"]
MASK = 2**64 - 1


def mix(z):
    z &= MASK
    z = (z ^ z >> 30) * 0xBF58476D1CE4E5B9 & MASK
    z = (z ^ z >> 27) * 0x94D049BB133111EB & MASK
    return z ^ z >> 31


def word(seed, stream, row, column):
    """The hash that docs/matrices.md specifies, in Python's own integers."""
    golden = 0x9E3779B97F4A7C15
    base = [mix(mix(seed + golden) + (2 * stream + axis) * golden) for axis in (0, 1)]
    return mix(mix(base[0] + row * golden) + mix(base[1] + column * golden))


def test_signs_follow_their_specification():
    A = dense("rademacher:19x21?seed=18446744073709551615")
    for (i, j), entry in np.ndenumerate(A):
        assert entry == 1 - 2 * (word(MASK, 1, i // 8, j // 8) >> 8 * (j % 8) + i % 8 & 1)


def test_normals_are_quantiles_of_their_hash():
    for (i, j), entry in np.ndenumerate(dense("gaussian:30x40?seed=5")):
        bits = word(5, 2, i, j)
        size = scipy.stats.norm.isf(((bits & 2**40 - 1) | 1) / 2**41)
        assert entry == pytest.approx(-size if bits >> 63 else size, abs=2e-5)
        assert entry == np.float32(entry)


def test_no_platform_rounds_a_gaussian_knot_differently():
    assert np.abs(gaussian.unrounded_knots() % 1 - 0.5).min() > 1e-6


@pytest.mark.parametrize(
    ("kind", "digest"),
    [
        ("rademacher", "7d309243d01bf447"),
        ("gaussian", "0b0c4547fc83aa04"),
        ("dct", "08ac8c3ba2ab9081"),
    ],
)
def test_entries_never_change(kind, digest):
    entries = dense(f"{kind}:50x70?seed=7&scale=0.3").astype("<f8")
    assert hashlib.sha256(entries.tobytes()).hexdigest()[:16] == digest


@pytest.mark.parametrize("kind", RANDOM)
@given(edges=st.lists(st.integers(0, 59), min_size=4, max_size=4))
def test_an_entry_depends_on_neither_block_nor_shape(kind, edges):
    (top, bottom), (left, right) = sorted(edges[:2]), sorted(edges[2:])
    window = Window(range(top, bottom + 1), range(left, right + 1))
    part = from_spec(f"{kind}:1000x3000?seed=3").read(window)
    np.testing.assert_array_equal(part, dense(f"{kind}:60x60?seed=3")[window.slices])


def test_dct_is_distinct_rows_of_the_transform():
    full = scipy.fft.dct(np.eye(101), norm="ortho", axis=0)
    A = dense("dct:40x101?seed=1")
    picked = (A @ full.T).argmax(axis=1)
    assert len(set(picked)) == 40
    np.testing.assert_allclose(A, full[picked], atol=1e-15)
    np.testing.assert_allclose(dense("dct:101x101"), full, atol=1e-15)
    assert not np.array_equal(A, dense("dct:40x101?seed=2"))


@pytest.mark.parametrize("kind", RANDOM)
@pytest.mark.parametrize("seed", [0, 1])
def test_entries_look_independent(kind, seed):
    m, n = 1024, 2048
    A = dense(f"{kind}:{m}x{n}?seed={seed}")

    def assert_standard_normal(scores):
        assert scipy.stats.kstest(scores.ravel(), "norm").pvalue > 1e-4
        assert np.abs(scores).max() < 6.5

    # A correlation at any lag, or a period, would show in the spectrum.
    assert_standard_normal(scipy.fft.dctn(A, norm="ortho"))
    # Singular values fill the Marchenko-Pastur interval.
    spectrum = np.linalg.eigvalsh(A @ A.T) ** 0.5
    np.testing.assert_allclose(spectrum[[0, -1]], [n**0.5 - m**0.5, n**0.5 + m**0.5], rtol=0.03)
    # Row and column keys are added, so products around rectangles are the weak spot.
    for lag in (1, 8, 16, 64):
        corners = A[lag:, lag:] * A[lag:, :-lag] * A[:-lag, lag:] * A[:-lag, :-lag]
        assert abs(corners.mean()) < 4.5 / corners.size**0.5
    others = [dense(f"{kind}:{m}x{n}?seed={seed + 1}"), dense(f"{kind}:{n}x{m}?seed={seed}").T]
    others.append(dense(f"{RANDOM[kind == 'rademacher']}:{m}x{n}?seed={seed}"))
    for other in others:
        assert abs((A * other).mean()) < 4.5 / A.size**0.5 + 1 / n


def test_gaussian_entries_are_normal():
    entries = dense("gaussian:1000x2000").ravel()
    assert scipy.stats.kstest(entries, "norm").pvalue > 1e-3
    assert (np.abs(entries) > 3.5).sum() == pytest.approx(930, abs=120)


@pytest.mark.parametrize(
    ("spec", "cause"),
    [
        ("rademacher:10", "a shape is written like"),
        ("rademacher:0x5", "empty"),
        ("rademacher:5x5?sed=1", "unknown generator option 'sed'"),
        ("rademacher:5x5?seed=-1", "seed must be"),
        ("rademacher:5x5?seed=1&seed=2", "twice"),
        ("gaussian:5x5?scale=nan", "finite"),
        ("gausian:5x5", "choose from rademacher"),
        ("dct:6x5", "more rows"),
    ],
)
def test_bad_specs(spec, cause):
    with pytest.raises(mpdist.InputError, match=cause):
        mpdist.open_matrix(spec)
