import contextlib

import jax
import numpy as np
import pytest
from common import ground, ground_of, grouped, quietly, rows

import bspline_rpa as br
from bspline_rpa._mcdf import newton

CLOSED_SHELLS = "He Be Ne Mg Ar Ca Zn Kr Sr Pd Cd Xe Ba Yb Hg Pb Rn Ra No Cn Fl Og Ubn".split()
NS2 = {
    "He": "1s 2p",
    "Be": 2,
    "Mg": 3,
    "Ca": 4,
    "Zn": 4,
    "Sr": 5,
    "Cd": 5,
    "Ba": 6,
    "Yb": 6,
    "Hg": 6,
    "Ra": 7,
    "No": 7,
    "Cn": 7,
}
SEQUENCES = [(2, None), (4, None), (4, "2s 2p"), (10, None), (12, None), (12, "3s 3p")]


@grouped("ground_states", "ion", "active", "rms_fm")
def test_against_grasp(group):
    (row,) = group
    state = ground_of(row)
    assert state.energy == pytest.approx(float(row["energy"]), rel=4e-9)
    for orbital in rows("orbitals"):
        if all(orbital[key] == row[key] for key in ("ion", "active", "rms_fm")):
            name = orbital["orbital"]
            assert state.orbital_energies[name] == pytest.approx(float(orbital["energy"]), rel=2e-7)
            assert state.occupations[name] == pytest.approx(float(orbital["occupation"]), abs=2e-8)
            assert state.mean_radii[name] == pytest.approx(float(orbital["r_mean"]), rel=2e-7)


def test_every_reference_orbital_has_its_ground_state():
    def cases(name):
        return {(row["ion"], row["active"], row["rms_fm"]) for row in rows(name)}

    assert cases("orbitals") <= cases("ground_states")


def test_nonrelativistic_limit():
    """Neon's relativistic shift is 0.145 hartree at the true c, and so 4.2e-5 at c = 8000."""
    state = br.ground_state(br.Atom("Ne", nucleus=br.Point(), c=8000))
    assert state.energy + 128.547098 == pytest.approx(-0.1449 * (br.units.c / 8000) ** 2, abs=1e-6)


def test_orbitals_on_a_grid_are_orthonormal():
    r = np.r_[0, np.geomspace(1e-6, 60, 6000)]
    orbitals = ground("Be", "2s 2p").orbitals(r)
    first, second = orbitals["1s1/2"], orbitals["2s1/2"]
    overlaps = [np.trapezoid((a * b).sum(0), r) for a, b in ((first, first), (first, second), (second, second))]
    np.testing.assert_allclose(overlaps, [1, 0, 1], atol=1e-5)
    assert first[0, 2000] > 0 > first[1, 2000]


def test_uniform_and_fermi_nuclei_of_one_radius_nearly_agree():
    point, uniform, fermi = (
        br.ground_state(br.Atom("Fe24+", nucleus=n)).energy for n in (br.Point(), br.Uniform(3.7), br.Fermi(3.7))
    )
    assert uniform - point == pytest.approx(fermi - point, rel=1e-3)
    assert uniform > fermi > point


@pytest.mark.parametrize(
    ("ion", "label"),
    [("W46+", "3d10 1S0"), ("Cu+", "3d10 1S0"), ("Zn18+", "3s2 1S0"), ("F-", "2p6 1S0"), ("H-", "1s2 1S0")],
)
def test_ions(ion, label):
    assert br.ground_state(ion).label == label


def test_a_stated_core_overrides_the_filling():
    assert br.ground_state(br.Atom("C", core="[He] 2s 2p1/2")).energy > ground("C", "2p").energy


def test_a_full_active_space_is_a_closed_shell():
    assert br.ground_state("Ne", "2s 2p").energy == pytest.approx(ground("Ne").energy, rel=1e-13)


def test_a_reference_above_the_true_ground_state_warns():
    with pytest.warns(br.PhysicsWarning, match="not its ground state"):
        assert br.ground_state("O", "2p").label == "2p4 3P0"


def test_a_small_box_warns():
    with pytest.warns(br.PhysicsWarning, match="squeezes"):
        br.ground_state("Be", basis=br.Basis(radius=7.0))


@pytest.mark.parametrize("ion", ["He", "Ne"])
@pytest.mark.parametrize(("size", "radius", "warns"), [(20, 1e3, True), (60, 1e4, True), (60, 1e3, False)])
def test_a_large_box_with_few_splines_warns_or_is_right(ion, size, radius, warns):
    with pytest.warns(br.PhysicsWarning, match="too few splines") if warns else contextlib.nullcontext():
        state = br.ground_state(ion, basis=br.Basis(size, 8, radius))
    assert (quietly(br.polarizability, state) == pytest.approx(br.polarizability(ground(ion)), rel=1e-4)) != warns


def test_non_convergence_raises(monkeypatch):
    monkeypatch.setattr(newton, "_MOST_MATRICES", 1)
    with pytest.raises(br.ConvergenceError, match="did not converge"):
        br.ground_state("Be", "2s 2p")


def test_the_result_is_an_immutable_pytree():
    state = ground("Be", "2s 2p")
    assert jax.tree.map(lambda x: 2 * x, state).energy == 2 * state.energy
    with pytest.raises(AttributeError):
        state.energy = 0.0
    assert "2p3/2" in repr(state)


def assert_sound(state):
    assert state.convergence < 1e-8
    assert sum(state.occupations.values()) == pytest.approx(state.atom.electrons)
    assert max(state.orbital_energies.values()) < 0


@pytest.mark.slow
@pytest.mark.parametrize("symbol", CLOSED_SHELLS)
def test_every_closed_shell_atom_converges(symbol):
    state = br.ground_state(symbol)
    assert_sound(state)
    if symbol in NS2:
        n = NS2[symbol]
        correlated = br.ground_state(symbol, n if isinstance(n, str) else f"{n}s {n}p")
        assert_sound(correlated)
        assert 0.01 < state.energy - correlated.energy < 0.05


@pytest.mark.slow
@pytest.mark.parametrize(("electrons", "active"), SEQUENCES)
def test_sequences_converge_to_smooth_energies(electrons, active):
    Z = np.arange(electrons, 101)
    states = [br.ground_state(br.Atom(Z=int(z), electrons=electrons, nucleus=br.Point()), active) for z in Z]
    for state in states:
        assert_sound(state)
    # A jump to another stationary point would show in a high difference of the energies.
    assert abs(np.diff([state.energy for state in states], 6)[4:]).max() < 1e-3
