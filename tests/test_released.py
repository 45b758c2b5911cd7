"""What release d7d9289 computed. Its numbers are never written again."""

import json

import numpy as np
import pinned
import pytest


@pytest.mark.slow
@pytest.mark.parametrize("route", pinned.ROUTES)
def test_a_route_keeps_its_numbers(route):
    """To what its iterations converge to."""
    expected = json.loads(pinned.FILE.read_text())[route]
    assert np.any(expected)
    np.testing.assert_allclose(pinned.numbers(route), expected, rtol=1e-5, atol=1e-12)
