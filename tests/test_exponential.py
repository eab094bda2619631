"""The matrix exponential behind a sampled transfer function."""

import numpy as np
import pytest
from scipy.linalg import expm

from crossloop.transfer import _exponential


@pytest.mark.parametrize("size", [1e-9, 0.1, 3, 50])
def test_it_agrees_with_scipy(size):
    """The error counts beside 1 at least, since the result multiplies a state that was there before."""
    matrix = size * (np.random.default_rng(1).normal(size=(5, 5)) - 2 * np.eye(5))
    expected = expm(matrix)
    assert np.abs(_exponential(matrix) - expected).max() <= 1e-12 * max(np.abs(expected).max(), 1)


def test_a_slow_mode_keeps_its_digits_beside_a_fast_one():
    assert 1 - _exponential(np.array([[-1e6, 0], [1, -1e-6]]))[1, 1] == pytest.approx(-np.expm1(-1e-6), rel=1e-9)
