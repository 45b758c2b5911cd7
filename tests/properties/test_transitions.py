import numpy as np
import pytest
from common import ground

import bspline_rpa as br
from bspline_rpa._basis.operators import DENSITY, Operator, Term
from bspline_rpa._basis.symmetry import Symmetry
from bspline_rpa._response.between import ExcitedPair, ExcitedState
from bspline_rpa._response.lowest import find_roots
from bspline_rpa._response.problem import Problem


def oscillations(state, J, odd, count):
    problem = Problem(state._solution, Symmetry(J, odd))
    roots = find_roots(problem, count)
    return roots.energy, [ExcitedState(problem, u, v) for u, v in zip(roots.u.T, roots.v.T, strict=True)]


def find(decays, upper, lower, kind):
    named = [
        (decays.labels[u], decays.labels[l], m)
        for u, l, m in zip(decays.upper, decays.lower, decays.multipoles, strict=True)
    ]
    return named.index((upper, lower, kind))


@pytest.mark.slow
def test_hydrogenic_limit():
    """S(1s2s ³S₁, 1s2p ³P_J) tends to 9 (2J+1)/Z², with a correction of order 1/Z."""
    Z = 100
    decays = br.transitions(br.ground_state(br.Atom(Z=Z, electrons=2, nucleus=br.Point(), c=1e4)))
    for J in range(3):
        assert decays.line_strength[find(decays, f"1s2p 3P{J}", "1s2s 3S1", "E1")] == pytest.approx(
            9 * (2 * J + 1) / Z**2, rel=2 / Z
        )
    assert decays.line_strength[find(decays, "1s2p 3P2", "1s2p 3P1", "M1")] == pytest.approx(2.5, rel=1e-3)


@pytest.mark.slow
def test_helium_like_argon():
    state = ground("Ar16+", breit=True)
    decays, level = br.transitions(state), "1s2p 3P2"
    to_ground, to_triplet = find(decays, level, "1s2 1S0", "M2"), find(decays, level, "1s2s 3S1", "E1")
    assert decays.rate_per_s[to_ground] == pytest.approx(br.excitations(state, "M2", 1).rate_per_s[0], rel=1e-6)
    assert decays.branching[[to_ground, to_triplet]].sum() == pytest.approx(1, abs=1e-5)
    lifetimes = dict(zip(decays.labels, decays.lifetime_s, strict=True))
    assert lifetimes["1s2s 3S1"] == pytest.approx(208e-9, rel=5e-3)  # Johnson and Lin, Table VIII
    assert lifetimes["1s2 1S0"] == np.inf
    assert lifetimes["1s2s 1S0"] == pytest.approx(1 / 4.215e8, rel=0.02)  # two photons: Drake (1986)
    assert "1s2p 3P2" in repr(decays)


@pytest.mark.parametrize(("ion", "active"), [("Ne6+", "2s 2p"), ("Ne4+", "2s 2p")])
def test_angular_momentum_is_exact(ion, active):
    """⟨f‖J‖i⟩ = δ √(J(J+1)(2J+1)) holds in the double commutator, X, Y and CI parts together."""
    state = ground(ion, active)
    _, states = oscillations(state, 2, True, 2)
    one = np.ones((len(state._solution.model.grid.r), 1))
    J = Operator(
        Symmetry(1, False), (Term(DENSITY, lambda a, b: (a == b) * np.sqrt((b**2 - 0.25) * 2 * abs(b)), one, 1),)
    )
    elements = [[ExcitedPair(final, initial).element(J) for initial in states] for final in states]
    np.testing.assert_allclose(elements, np.sqrt(30) * np.eye(2), atol=1e-7)


@pytest.mark.slow
def test_levels_that_the_box_distorts_are_refused():
    with pytest.raises(br.InputError, match="distorts"):
        br.transitions(ground("He", basis=br.Basis(30, 6, 15.0)), count=2)


@pytest.mark.slow
def test_multipoles_that_reach_no_state_say_why():
    with pytest.raises(br.InputError, match="No photon of rank 2 or less joins 2s2 1S0 and 2s2p 3P0"):
        br.transitions(br.levels("Fe22+", 2, br.MCRRPA("2s 2p")), second_order=False)
    assert "no single photon joins" in str(br.excitations(ground("He"), "M0", 1))
