"""The best bias and margin for given scores."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mpdist.problems.saddle.margins import best_margin

SEEDS = st.integers(0, 2**32)


@given(SEEDS, st.integers(2, 40), st.sampled_from([1e-3, 1.0, 1e3]))
def test_the_best_margin_meets_its_dual_bound(seed, m, radius):
    rng = np.random.default_rng(seed)
    scores, labels = rng.standard_normal(m).round(1), np.r_[1, -1, rng.choice([-1.0, 1.0], m - 2)]
    margin, bias, slack = best_margin(scores, labels, radius)
    assert np.linalg.norm(np.maximum(margin - labels * (scores + bias), 0)) <= radius * (1 + 1e-9)
    u = slack / slack.sum()
    assert u @ labels == pytest.approx(0, abs=1e-9)
    assert margin == pytest.approx(
        u @ (labels * scores) + radius * np.linalg.norm(u), abs=1e-9 * max(1, radius)
    )
