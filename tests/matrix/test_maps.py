"""The maps inside terms."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mpdist.matrix.maps import Differences

SEEDS = st.integers(0, 2**32)


@given(SEEDS, st.lists(st.integers(1, 5), min_size=1, max_size=3).filter(lambda s: max(s) > 1))
def test_differences_have_their_adjoint_and_its_inverse(seed, sides):
    D, rng = Differences(tuple(sides)), np.random.default_rng(seed)
    y, x = map(rng.standard_normal, D.shape)
    assert D.apply(x) @ y == pytest.approx(x @ D.adjoint(y))
    np.testing.assert_allclose(D.adjoint(D.preimage(x - x.mean())), x - x.mean(), atol=1e-12)
