import numpy as np
import pytest
from common import ground, quietly

import bspline_rpa as br
from bspline_rpa._mcdf import room
from bspline_rpa._mcdf.solve import Solution

slow = pytest.mark.slow
# The resonance lines in cm⁻¹, from the NIST Atomic Spectra Database.
MEASURED = {"He": 171134.9, "Be": 42565.4, "Mg": 35051.3}


@slow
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
    assert lines.physical.all() or ion == "C"  # whose open shell has flags of its own
    np.testing.assert_allclose(lines.f_velocity, lines.f_length, rtol=1e-4)
    if within:
        assert min(states[1].occupations.values()) < 1e-5
        assert lines.labels[:2] == before.labels[:2]
        assert lines.energy[1] / br.units.inverse_cm == pytest.approx(MEASURED[ion], rel=within)


@slow
def test_a_nearly_singular_metric():
    """Occupations fall as 1/Z², and the lines must still tend to those of the n = 2 complex."""
    state = br.ground_state("Xe50+", "n<=3")
    with pytest.warns(br.PhysicsWarning, match="weakly occupied"):
        lines = br.excitations(state, count=2)
    plain = br.excitations(br.ground_state("Xe50+", "n<=2"), count=2)
    assert min(state.occupations.values()) < 2e-7
    np.testing.assert_allclose(lines.f_velocity, lines.f_length, rtol=1e-5)
    np.testing.assert_allclose(lines.f_length, plain.f_length, rtol=1e-2)


@slow
def test_correlation_orbitals_stay_among_positive_energies(tmp_path):
    state = br.ground_state("U90+", "n<=3")
    lines, plain = quietly(br.excitations, state, count=2), br.excitations(br.ground_state("U90+"), count=2)
    assert state._solution.model.confined
    assert -0.1 < state.energy - plain.ground.energy < 0
    np.testing.assert_allclose(lines.f_velocity, lines.f_length, rtol=1e-4)
    np.testing.assert_allclose(lines.f_length, plain.f_length, rtol=1e-3)
    br.save(state, tmp_path / "state.h5")
    again = quietly(br.excitations, br.load(tmp_path / "state.h5"), count=2)
    np.testing.assert_allclose(again.f_velocity, lines.f_velocity, rtol=1e-8)


@pytest.mark.parametrize("multipole", ["E1", pytest.param("E0", marks=slow), pytest.param("M2", marks=slow)])
def test_iteration_misses_no_root(multipole, monkeypatch):
    def solved():
        state = br.ground_state("Ne6+", "1s 2s 2p", basis=br.Basis(36, 7, 14.0))
        lines = quietly(br.excitations, state, multipole, 7)
        return state.energy, quietly(br.polarizability, state, 0.1), *lines.energy, *lines.f_length, lines.labels

    *dense, labels = solved()
    monkeypatch.setattr(room, "DENSE_STATES", 0)
    *iterated, same_labels = solved()
    np.testing.assert_allclose(iterated, dense, rtol=1e-5, atol=1e-10)
    assert same_labels == labels


@slow
@pytest.mark.parametrize(
    ("ion", "active", "grasp", "resonance"),
    [("Ne", "2s 2p 3s 3p 3d", -128.9105577, 135888.7), ("Be", "1s 2sp 3spd 4spdf", -14.6642671, MEASURED["Be"])],
)
def test_thousands_of_states(ion, active, grasp, resonance):
    """GRASP varies only the last layer, so its energy lies a little higher."""
    state = br.ground_state(ion, active)
    lines = quietly(br.excitations, state, count=2)
    assert grasp - 1e-3 < state.energy <= grasp
    np.testing.assert_allclose(lines.f_velocity, lines.f_length, rtol=1e-4)
    assert lines.energy[1] / br.units.inverse_cm == pytest.approx(resonance, rel=0.03)


@slow
def test_the_continuum_of_argon_with_eight_active_electrons():
    state, omega = br.ground_state("Ar", "3s 3p 3d"), np.array([22.0, 70.0]) * br.units.eV
    spectrum = quietly(br.photoionization, state, omega)
    np.testing.assert_allclose(spectrum.velocity_mb, spectrum.length_mb, rtol=1e-2)
    imaged = quietly(br.stieltjes, state, omega[0])
    assert imaged.cross_section_mb[0] == pytest.approx(spectrum.cross_section_mb[0], rel=0.1)


@slow
def test_imaging_needs_no_dense_ci_block(monkeypatch):
    def imaged():
        return quietly(br.stieltjes, br.ground_state("Ne6+", "1s 2s 2p"), [10.0, 14.0]).cross_section_mb

    dense = imaged()
    monkeypatch.setattr(room, "DENSE_STATES", 0)
    np.testing.assert_allclose(imaged(), dense, rtol=2e-2)


def test_a_space_that_cannot_fit_is_refused_with_its_size():
    with pytest.raises(br.InputError, match=r"[\d,]{9,} CI states"):
        br.ground_state("Ar", "3spd 4spdf 5spdfg 6spdf")


@pytest.mark.parametrize(("ion", "active"), [("Ne", "2p 3p"), pytest.param("Ar", "3p 4s 4p", marks=slow)])
def test_correlation_orbitals_that_lack_an_l_are_found_out(ion, active):
    state = br.ground_state(ion, active)
    with pytest.warns(br.PhysicsWarning, match="every l of the outermost n"):
        br.polarizability(state)
    with pytest.warns(br.PhysicsWarning) as caught:
        lines = br.excitations(state, count=3)
    assert any("every l of the outermost n" in str(one.message) for one in caught)
    assert not lines.physical.any()


@pytest.mark.parametrize("ion", ["O", pytest.param("F+", marks=slow)])
def test_four_p_electrons_converge(ion):
    assert quietly(br.ground_state, ion, "2s 2p").energy < quietly(br.ground_state, ion, "2p").energy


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
