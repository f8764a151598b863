"""Cutting a matrix into windows."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from mpdist.execution import partition


@given(
    shape=st.tuples(st.integers(1, 60), st.integers(1, 60)),
    grain=st.tuples(st.integers(1, 70), st.integers(1, 9)),
    count=st.integers(1, 40),
)
def test_windows_tile_the_matrix(shape, grain, count):
    windows, covered = partition.windows(shape, grain, count), np.zeros(shape, int)
    for window in windows:
        covered[window.slices] += 1
        assert (window.rows.start % grain[0], window.columns.start % grain[1]) == (0, 0)
    assert (covered == 1).all()
    assert len(windows) <= count


def test_a_wide_cluster_gets_near_square_windows():
    windows = partition.windows((10**6, 2 * 10**6), (8, 8), 800)
    assert len(windows) >= 760
    assert max(sum(window.shape) for window in windows) < 110_000
