import numpy as np
import pytest
from common import ground, quietly

import bspline_rpa as br
from bspline_rpa._ground.solve import Solution

# The resonance lines in cm⁻¹, from the NIST Atomic Spectra Database.
MEASURED = {"He": 171134.9, "Be": 42565.4, "Mg": 35051.3}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("ion", "active", "smaller", "within"),
    [
        ("He", "n<=4", "n<=2", 2e-4),
        ("Be", "n<=5", "n<=2", 2e-3),
        ("Mg", "n<=5", "3s 3p", 3e-2),
        ("C", "n<=3", "n<=2", None),
    ],
)
def test_large_spaces_converge_with_equal_gauges(ion, active, smaller, within):
    states = ground(ion, smaller), br.ground_state(ion, active)
    before, lines = (quietly(br.excitations, state, count=4) for state in states)
    assert states[1].energy < states[0].energy
    assert lines.physical.all()
    np.testing.assert_allclose(lines.f_velocity, lines.f_length, rtol=1e-4)
    if within:
        assert min(states[1].occupations.values()) < 1e-5
        assert lines.labels[:2] == before.labels[:2]
        assert lines.energy[1] / br.units.inverse_cm == pytest.approx(MEASURED[ion], rel=within)


@pytest.mark.slow
def test_a_nearly_singular_metric():
    """Occupations fall as 1/Z², and the lines must still tend to those of the n = 2 complex."""
    state = br.ground_state("Xe50+", "n<=3")
    with pytest.warns(br.PhysicsWarning, match="weakly occupied"):
        lines = br.excitations(state, count=2)
    plain = br.excitations(br.ground_state("Xe50+", "n<=2"), count=2)
    assert min(state.occupations.values()) < 2e-7
    np.testing.assert_allclose(lines.f_velocity, lines.f_length, rtol=1e-5)
    np.testing.assert_allclose(lines.f_length, plain.f_length, rtol=1e-2)


def test_orbitals_that_mix_with_negative_energies_are_named_as_the_cause():
    with pytest.raises(br.ConvergenceError, match="negative energies"):
        br.ground_state("U90+", "n<=2")


def test_roots_of_correlation_orbitals_are_not_lines(monkeypatch):
    """They lie above the threshold here. With that out of the way, their own mark must catch them."""
    state = quietly(br.ground_state, "He", "n<=2", basis=br.Basis(24, 6, 12.0))
    monkeypatch.setattr(Solution, "threshold", lambda *_: 2.6)
    with pytest.warns(br.PhysicsWarning, match="correlation orbitals"):
        lines = br.excitations(state, count=30)
    marked = np.array(lines.labels) == "correlation root"
    assert marked.any()
    assert not lines.physical[marked].any()
    assert lines.energy[marked].min() > 1.5
