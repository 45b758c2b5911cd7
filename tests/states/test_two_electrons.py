"""Two electrons outside a frozen core, by exact limits and by other routes through this program."""

import functools

import numpy as np
import pytest
from common import OFF, quietly
from hypothesis import given, settings
from hypothesis import strategies as st

import bspline_rpa as br
from bspline_rpa._basis.symmetry import Symmetry
from bspline_rpa._basis.wigner import sign, three_j
from bspline_rpa._mbpt.orbital_basis import lowest_states, one_electron_matrix, with_core
from bspline_rpa._mbpt.tensors import Tensor
from bspline_rpa._states.frozen import closed_energy
from bspline_rpa._states.intermediate import static_field

EXACT = {  # for an infinite mass and without relativity: G. W. F. Drake, Springer Handbook of AMO Physics (2006)
    "1s2 1S0": -2.903724377,
    "1s2s 3S1": -2.175229378,
    "1s2s 1S0": -2.145974046,
    "1s2p 3P1": -2.133164191,
    "1s2p 1P1": -2.123843086,
}
SMALL, S_WAVES = br.Basis(30, 6, 50.0), br.Correlation(l_max=0, extrapolate=False)
FEW_WAVES = br.Correlation(l_max=2, extrapolate=False, screening=False)


@functools.cache
def helium():
    return br.levels(br.Atom("He", nucleus=br.Point(), c=5000.0), count=7, **OFF)


@functools.cache
def beryllium():
    return br.levels("Be", count=6, correlation=FEW_WAVES, basis=br.Basis(40, 7, 50.0))


@pytest.mark.slow
def test_levels_of_helium_are_the_exact_ones():
    found = helium()
    assert found.method == "valence"
    for label, exact in EXACT.items():
        assert found[label].total_energy == pytest.approx(exact, abs=3e-5 if label == "1s2 1S0" else 6e-6)
    assert np.ptp([found[f"3P{J}"].energy for J in range(3)]) < 2e-8
    assert found["3S1"].g_factor == pytest.approx(2, abs=1e-6)
    assert found["3P2"].g_factor == pytest.approx(1.5, abs=1e-6)


@pytest.mark.slow
def test_lines_and_polarizabilities_of_helium_are_the_exact_ones():
    found = helium()
    lines = br.transitions(found, rank=1)
    (i,) = np.flatnonzero((lines.upper == found["1P1"].number) & (lines.lower == 0))
    assert (lines.gf_length[i], lines.gf_velocity[i]) == pytest.approx((0.276165,) * 2, rel=1e-3)
    assert br.polarizability(found[0]) == pytest.approx(1.383192, rel=2e-4)
    assert br.c6(found[0]) == pytest.approx(1.460978, rel=2e-4)


@pytest.mark.slow
def test_metastable_helium():
    level = helium()["3S1"]
    assert br.polarizability(level) == pytest.approx(315.6315, rel=3e-4)
    assert br.tune_out_wavelengths(level, "400 nm", "430 nm").wavelength_nm == pytest.approx([413.038], rel=2e-4)
    assert br.polarizability(helium()[0], rank=2) == pytest.approx(2.445083, rel=2e-3)
    # The splitting of 3He is 6739.701 MHz. The electron's anomaly and the reduced mass, left out here, add 0.06%.
    hfs = br.hyperfine(level, spin=0.5, moment=-2.127625)
    assert hfs.splittings_mhz[1.5, 0.5] == pytest.approx(-6739.701, rel=1.5e-3)


@pytest.mark.slow
def test_breit_gives_the_inverted_fine_structure_of_helium():
    found = br.levels("He", select={"0-": 1, "1-": 1, "2-": 1}, breit=True)
    assert found.labels == ("1s2p 3P2", "1s2p 3P1", "1s2p 3P0")
    assert np.diff(found.energy) / br.units.MHz == pytest.approx([2291.2, 29617.0], rel=2e-2)
    assert np.isnan(br.transitions(found).lifetime_s).all()  # they decay to levels that were not asked for


def energy_in_field(level, M, field):
    """H + F z among the states of all J that the field reaches in second order, diagonalized."""
    theory, own = level.levels._theory, Symmetry(int(level.J), level.parity < 0)
    found, sources = theory.responding([static_field(level.number, own, 1, theory.grid.r)], [], True)
    energy, blocks = level.total_energy - closed_energy(theory.core), []
    for J in range(max(abs(own.J - 1), M), own.J + 2):
        block = theory.ci.block(symmetry := Symmetry(J, not own.odd))
        reduced = found.image(symmetry, sources[0].t, 1, found.levels[level.number])[:, 0]
        coupling = field * sign(J - M) * three_j(J, 1, own.J, -M, 0, M) * reduced
        blocks.append((block.operator[0](np.eye(block.size)), coupling))
    shifted = energy
    for _ in range(3):  # the eigenvalue of the bordered matrix, by its Schur complement
        shifted = energy + sum(z @ np.linalg.solve(shifted * np.eye(len(H)) - H, z) for H, z in blocks)
    return shifted - energy


@pytest.mark.parametrize(("label", "M"), [("1S0", 0), ("3P1", 1), pytest.param("3P2", 0, marks=pytest.mark.slow)])
@pytest.mark.slow
def test_polarizability_against_a_finite_field(label, M):
    level, field = beryllium()[label], 1e-5
    J, terms = level.J, br.polarizability_breakdown(level)
    tensor = (3 * M**2 - J * (J + 1)) / (J * (2 * J - 1)) * br.polarizability(level, part="tensor") if J else 0.0
    valence = br.polarizability(level) - terms.scalar_terms[-2:].sum()
    assert valence + tensor == pytest.approx(-2 * energy_in_field(level, M, field) / field**2, rel=1e-6)
    assert J == 0 or abs(tensor) > 0.1


@pytest.mark.slow
def test_a_crossing_is_where_the_polarizabilities_meet():
    found = beryllium()
    options = {"energies": {"3P1": "21978.925 cm-1", "2s3s 3S1": "52080.943 cm-1", "2s3d 3D1": "62053.7 cm-1"}}
    crossings = br.magic_wavelengths(found[0], found["3P1"], "280 nm", "600 nm", m=(0, 1), angle_deg=90, **options)
    scalar, tensor = (
        br.polarizability(found["3P1"], crossings.energy, part=p, **options) for p in ("scalar", "tensor")
    )
    assert len(crossings) >= 2
    assert (np.diff(crossings.wavelength_nm) > 0).all()
    np.testing.assert_allclose(scalar - tensor / 2, crossings.alpha, rtol=1e-5)
    np.testing.assert_allclose(
        br.polarizability(found[0], crossings.energy, energies={"3P1": "21978.925 cm-1"}), crossings.alpha, rtol=1e-5
    )
    ax = crossings.plot()
    assert [line.get_label() for line in ax.lines[:2]] == ["2s2 1S0, m = 0", "2s2p 3P1, m = 1"]


@pytest.mark.slow
def test_a_given_energy_moves_its_pole():
    found = beryllium()
    plain, moved = (br.polarizability_breakdown(found[0], energies=e) for e in (None, {"1P1": "42565.45 cm-1"}))
    i = plain.labels.index("2s2p 1P1")
    assert moved.gaps[i] / br.units.inverse_cm == pytest.approx(42565.45)
    assert moved.scalar_terms[i] == pytest.approx(2 / 3 * plain.reduced[i] ** 2 / moved.gaps[i])
    assert moved.scalar == pytest.approx(br.polarizability(found[0], energies={"1P1": "42565.45 cm-1"}))
    assert moved.c6 == pytest.approx(br.c6(found[0], energies={"1P1": "42565.45 cm-1"}))
    with pytest.warns(br.PhysicsWarning, match="2s30p 1P1: not among"):
        br.polarizability(found[0], energies={"2s30p 1P1": 0.3})


@pytest.mark.slow
def test_the_energy_of_the_level_itself_moves_its_line_to_the_ground_state():
    terms = br.polarizability_breakdown(beryllium()["1P1"], energies={"1P1": "42565.45 cm-1"})
    assert terms.gaps[terms.labels.index("2s2 1S0")] / br.units.inverse_cm == pytest.approx(-42565.45)
    with pytest.warns(br.PhysicsWarning, match="check their units"):
        br.polarizability(beryllium()[0], energies={"1P1": 0.5})


@pytest.mark.slow
def test_measured_energies_need_a_start_where_the_ground_state_is_not_selected():
    given = {"2s3s 3S1": "52080.94 cm-1"}
    alone = br.levels("Be", select={"0-": 1}, correlation=FEW_WAVES, basis=beryllium().basis)
    with pytest.raises(br.InputError, match="give the energy of 2s2p 3P0 too"):
        br.polarizability(alone, energies=given)
    given["3P0"] = "21978.31 cm-1"
    expected = br.polarizability(beryllium()["3P0"], energies=given)
    assert br.polarizability(alone, energies=given) == pytest.approx(expected, rel=1e-6)


@pytest.mark.slow
def test_series_on_an_excited_ion_have_names_of_their_own():
    found = br.levels("C2+", count=30, correlation=FEW_WAVES, basis=br.Basis(30, 6, 25.0))
    assert len(set(found.labels)) == 30
    assert found["2p3s 3P0"].energy / br.units.inverse_cm == pytest.approx(308216.6, rel=5e-3)  # NIST


@pytest.mark.slow
def test_the_lowest_level_may_have_a_high_j():
    correlation = br.Correlation("5p", l_max=3, extrapolate=False, screening=False)
    one, four = (
        quietly(br.levels, "Ce2+", count=n, correlation=correlation, basis=br.Basis(36, 6, 25.0)) for n in (1, 4)
    )
    assert one[0].J == four[0].J == 4
    assert one.total_energy[0] == pytest.approx(four.total_energy[0], abs=1e-7)


def test_pseudostates_give_the_sum_over_all_states_up_to_the_threshold():
    found = br.levels("He", 1, br.CI(l_max=1, extrapolate=False), basis=SMALL, **OFF)
    theory, final, omega = found._theory, Symmetry(1, True), np.array([0.0, 0.7, 0.83, 0.85, 10j])
    waves, (field,) = theory.responding([static_field(0, Symmetry(0, False), 1, theory.grid.r)], [final], True)
    block = theory.ci.block(final)
    energies, vectors = np.linalg.eigh(block.operator[0](np.eye(block.size)))
    gaps, reduced = energies - found.total_energy[0], vectors.T @ waves.image(final, field.t, 1, waves.levels[0])[:, 0]
    exact = (2 / 3 * gaps * reduced**2 / (gaps**2 - omega[:, None] ** 2)).sum(1).real
    np.testing.assert_allclose(quietly(br.polarizability, found[0], omega), exact, rtol=1e-5)


def test_two_electrons_in_a_trap():
    """Its orbitals have positive energies. The CI lies a little below an active space with the same waves."""
    atom = br.Atom("He", nucleus=br.Point(), potential=lambda r: r**2 / 8)
    ours, space = br.levels(atom, count=1, correlation=FEW_WAVES, basis=SMALL), br.levels(atom, "n<=3", 1, basis=SMALL)
    assert 0 < space.total_energy[0] - ours.total_energy[0] < 2e-3


def test_a_scan_keeps_one_method_along_a_sequence():
    options = {"count": 2, "correlation": S_WAVES, "basis": br.Basis(30, 6, 20.0)}
    scan = br.scan(["Be2+", "B3+"], "levels", progress=False, **options)
    expected = [br.levels(ion, **options) for ion in ("Be2+", "B3+")]
    assert [found.method for found in expected] == ["valence"] * 2
    np.testing.assert_allclose(scan["energy_hartree"], np.concatenate([found.energy for found in expected]), rtol=1e-9)
    assert (scan["uncertainty_cm"][1::2] > 0).all()  # which MCDF has not


@pytest.mark.slow
def test_all_orders_bind_the_electron_of_lithium_as_nature_does():
    """NIST's 43,487.114 cm⁻¹. Second order has 90% of the correlation, and all orders are to miss under 2% of it."""
    theory = br.levels("Li", count=1, correlation=br.Correlation(), basis=br.Basis(36, 6, 30.0))._theory
    whole, second = (one_electron_matrix(theory.core, sigma.one, -1) for sigma in theory.effective.orders)
    plain, measured = theory.core.orbital(theory.shells[0]).energies[0], -43487.114 * br.units.inverse_cm
    shares = [((v := lowest_states(h, 1)[0]) @ h @ v - plain) / (measured - plain) for h in (whole, second)]
    assert shares == [pytest.approx(1, abs=0.02), pytest.approx(0.9, abs=0.03)]


@pytest.mark.slow
def test_blackbody_shift_is_that_of_the_mean_square_field():
    found = beryllium()
    shift = br.blackbody_shift(found[0], found["3P1"])
    field = 831.94 / 5.14220675e11  # at 300 K
    assert shift.delta_alpha == pytest.approx(br.polarizability(found["3P1"]) - br.polarizability(found[0]))
    assert shift.shift_hz == pytest.approx(-shift.delta_alpha * field**2 / 2 / br.units.MHz * 1e6, rel=1e-4)
    with pytest.warns(br.PhysicsWarning, match="static shift lacks"):
        br.blackbody_shift(found[0], found["3P1"], 6000)


@pytest.mark.slow
def test_tuning_makes_the_spin_mixing_go_as_the_inverse_gap():
    found = beryllium()
    singlet, triplet = found["1P1"].energy, found["3P1"].energy

    def amplitude(wider):
        energies = {"1P1": triplet + wider * (singlet - triplet)}
        lines = br.transitions(found, rank=1, polarization=False, energies=energies, tune=True)
        return np.sqrt(lines.line_strength[(lines.upper == found["3P1"].number) & (lines.lower == 0)].item())

    first, second, third = map(amplitude, (1, 1 / 2, 1 / 3))
    assert second > 1.5 * first
    assert third - second == pytest.approx(second - first, rel=1e-3)


@pytest.mark.slow
def test_the_dressed_operator_is_that_of_second_order():
    """One electron has both: the sums over the whole basis, and those over natural orbitals."""
    correlation = br.Correlation(l_max=3, extrapolate=False, screening=False)
    found = br.levels("Na", count=3, correlation=correlation)
    terms = br.polarizability_breakdown(found[0])
    E1, options = br.operators.multipole("E1"), {"omega": 0.0, "correlation": correlation, "basis": found.basis}
    full = br.matrix_element("Na", "3p1/2", E1, "3s", "full", **options)
    assert terms.labels[0] == "3p 2P1/2"
    assert terms.gaps[0] == pytest.approx(found.energy[1], rel=1e-4)
    assert terms.reduced[0] == pytest.approx(abs(full.reduced), rel=2e-4)
    assert terms.reduced[0] != pytest.approx(abs(br.matrix_element("Na", "3p1/2", E1, "3s").reduced), rel=5e-3)


@pytest.mark.slow
def test_the_dressed_hyperfine_operator_is_that_of_second_order():
    """Here the centre diagrams and the top and bottom ones are 2 and 3% of the whole, with opposite signs."""
    correlation = br.Correlation(l_max=3, extrapolate=False, screening=False)
    theory = br.levels("Na", count=3, correlation=correlation)._theory
    core, operator = theory.core, br.operators.magnetic_hyperfine("point")
    h = one_electron_matrix(core, theory.effective.orders[0].one, -1)
    span, T = {-1: with_core(core, -1, lowest_states(h, 12))}, operator._build(core.atom, core.grid, 0.0)
    ours = {
        name: t[-12, -12, 0]
        for name, t in theory.effective_operator(span, T, theory.response(T, np.zeros(1)), theory.effective).items()
    }
    full = br.matrix_element("Na", "3s", operator, "3s", "full", correlation=correlation, basis=core.basis)
    assert sum(ours.values()) == pytest.approx(full.reduced, rel=5e-3)
    assert min(abs(ours[f"correlation ({n})"]) for n in (1, 2)) > 0.015 * abs(full.reduced)


def test_tensor_polarizability_of_one_electron():
    """In LS coupling the parts of p3/2 follow from the sums over s and over d: α₂ = −α(s) − α(d)/10."""
    level = br.levels(br.Atom("Li", c=5000.0), count=3, correlation=FEW_WAVES)["2P3/2"]
    poles = level.levels._theory.poles(level.number, 1)
    terms = poles.terms(np.zeros(1))[0]
    expected = -terms[poles.finals == 0.5].sum() - terms[poles.finals > 1].sum() / 10
    assert br.polarizability(level, part="tensor") == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: br.levels("N", correlation=br.Correlation()), "one or two electrons.*CI"),
        (lambda: br.levels("C", correlation=br.Correlation()), "one or two electrons.*CI"),
        (lambda: br.levels("Ne", correlation=br.Correlation()), "one or two electrons.*CI"),
        (lambda: br.levels("Be", correlation=br.Correlation(orbitals=1)), "drop orbitals"),
        (lambda: br.levels("Be", correlation=True), "must be None or a Correlation"),
        (lambda: br.polarizability(beryllium()[0], 0.5), "ionizes"),
        (lambda: br.polarizability(beryllium()["3P1"], rank=2), "even rank"),
        (lambda: br.polarizability(beryllium()[0], energies={"nonsense": 0.1}), "No level is called"),
        (lambda: br.polarizability(beryllium()[0], energies={"1P1": 42565}), "name the unit"),
        (lambda: br.polarizability(beryllium()[0], rank=3), "far tails"),
        (lambda: br.polarizability(br.levels("He", count=3, correlation=S_WAVES, basis=SMALL)), "raise l_max"),
        (lambda: br.polarizability(br.levels("H", select={"1/2+": 2})[1]), "Stark shift is linear"),
        (lambda: br.levels("He", correlation=br.Correlation(l_max=1)), "Extrapolation needs"),
        (lambda: br.c6(beryllium()["3P1"]), "give a photon"),
        (lambda: br.magic_wavelengths(beryllium()[0], beryllium()[0], 0.05, 0.06), "choose two"),
        (lambda: br.magic_wavelengths(beryllium()[0], beryllium()[1], 0.05, 0.05), "two different ends"),
        (lambda: br.magic_wavelengths(beryllium()[0], beryllium()[2], 0.05, 0.06, m=(0, 2)), "no sublevel"),
        (lambda: br.magic_wavelengths(beryllium()[0], br.levels("H", 1)[0], 0.05, 0.06), "one atom"),
        (lambda: br.tune_out_wavelengths(beryllium(), 0.05, 0.06), "single levels"),
        (lambda: br.tune_out_wavelengths(br.levels("Be", "2s 2p", 5)[0], 0.05, 0.06), "whole spectrum"),
        (lambda: br.hyperfine(beryllium()[2], "brueckner"), "approximation"),
    ],
)
def test_what_cannot_be_done_is_refused(call, message):
    with pytest.raises(br.InputError, match=message):
        call()


@pytest.mark.slow
def test_a_highly_charged_ion_agrees_with_a_large_active_space():
    options = {"select": {"0+": 1, "0-": 1, "1-": 2, "2-": 1}, "breit": True}
    ours, space = (
        br.levels("Xe50+", correlation=br.Correlation(), **options),
        quietly(br.levels, "Xe50+", "n<=3", **options),
    )
    assert ours.labels == tuple(label.removeprefix("1s2 ") for label in space.labels)
    np.testing.assert_allclose(ours.energy, space.energy, rtol=4e-3)
    np.testing.assert_allclose(ours.g_factor, space.g_factor, rtol=1e-3)


LEGS = st.lists(st.sampled_from([-1, 1, -2, 2, -3]), min_size=1, max_size=3).map(tuple)


@settings(max_examples=25)
@given(st.tuples(LEGS, LEGS, LEGS, LEGS))
def test_recouplings_are_undone_and_keep_the_norm(legs):
    rng = np.random.default_rng(0)
    X = Tensor.of(legs, lambda _, rows, columns: rng.standard_normal((len(rows), len(columns))))
    for there, back in ((Tensor.particle_hole, Tensor.particle_particle), (Tensor.mirrored, Tensor.mirrored)):
        np.testing.assert_allclose(back(there(X)).flat, X.flat, atol=1e-12)
        norms = (sum((2 * key.J + 1) * (block**2).sum() for key, block in Y.blocks.items()) for Y in (X, there(X)))
        assert next(norms) == pytest.approx(next(norms))
