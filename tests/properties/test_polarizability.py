import numpy as np
import pytest
from common import ground, ground_of, grouped

import bspline_rpa as br


@grouped("polarizabilities", "ion", "rank")
def test_against_ampsci(group):
    alpha = br.polarizability(ground_of(group[0]), [float(row["omega"]) for row in group], int(group[0]["rank"]))
    np.testing.assert_allclose(alpha, [float(row["alpha"]) for row in group], rtol=4e-7)


@pytest.mark.parametrize(("ion", "alpha"), [("Be", 36.361), ("C2+", 3.7578)])
def test_against_finite_field_casscf(ion, alpha):
    """Nonrelativistic values from PySCF in a Gaussian basis."""
    assert br.polarizability(br.ground_state(br.Atom(ion, c=1e4), "2s 2p")) == pytest.approx(alpha, rel=3e-4)


@pytest.mark.parametrize("method", ["rpa", "tda"])
def test_resolvent_equals_the_sum_over_poles(method):
    state = ground(br.Atom("Be", c=1e5), "2s 2p")
    lines, omega = br.excitations(state, count=None, method=method), np.array([0.0, 0.15, 0.22, 0.4j])
    expected = (lines.f_length / (lines.energy**2 - omega[:, None] ** 2)).sum(1).real
    np.testing.assert_allclose(br.polarizability(state, omega, method=method), expected, rtol=1e-6)


def test_c6_equals_the_double_sum_over_poles():
    pair = [ground(br.Atom("He", c=1e5)), ground(br.Atom("Be", c=1e5), "2s 2p")]
    a, b = (br.excitations(state, count=None) for state in pair)
    expected = 1.5 * (a.f_length / a.energy) @ (1 / (a.energy[:, None] + b.energy)) @ (b.f_length / b.energy)
    assert br.c6(*pair) == pytest.approx(expected, rel=1e-6)


def test_near_the_threshold_the_box_grows():
    large = ground("He", basis=br.Basis(size=120, radius=400.0))
    assert br.polarizability(ground("He"), 0.905) == pytest.approx(br.polarizability(large, 0.905), rel=1e-5)
    with pytest.warns(br.PhysicsWarning, match="distorts"):
        br.polarizability(ground("He", basis=br.Basis(radius=30.0)), 0.905)


def test_shapes():
    assert isinstance(br.polarizability(ground("He")), float)
    alpha = br.polarizability(ground("He"), np.array([[0.1, -0.1], [0.1j, 0.0]]))
    assert alpha[0, 0] == pytest.approx(alpha[0, 1])
    assert alpha[0, 0] > alpha[1, 1] > alpha[1, 0]
