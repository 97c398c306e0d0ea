"""Sums that merge in constant memory."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tailcast.estimators.core.tallies import Moments


@given(st.lists(st.lists(st.integers(-1000, 1000), max_size=8), min_size=1, max_size=6))
def test_moments_merge_exactly(blocks):
    values = np.array([1, *(x for block in blocks for x in block)], dtype=float)
    merged = sum((Moments.of(np.array(b, dtype=float)) for b in blocks), Moments.of(values[:1]))
    deviations = values - values.mean()
    expected = len(values), values.mean(), (deviations**2).sum(), (deviations**3).sum()
    assert (merged.count, merged.mean, merged.squares, merged.cubes) == pytest.approx(
        expected, abs=1e-3
    )


@pytest.mark.quick
@pytest.mark.parametrize("noise", [0, 1])
@pytest.mark.parametrize("beyond", [5, 29])
def test_a_step_is_no_heavy_tail(noise, beyond):
    values = noise * np.random.default_rng(0).normal(size=1024) + 20.0 * (np.arange(1024) < beyond)
    assert "heavy-tailed" not in " ".join(Moments.of(values).estimate(0.95).warnings)
