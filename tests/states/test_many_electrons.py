"""The CI of three and more valence electrons, against other routes and against measurement."""

import functools
import pickle

import measured_survey
import numpy as np
import pytest
from common import OFF, quietly, told

import bspline_rpa as br
from bspline_rpa._ci import multireference, selection
from bspline_rpa._mbpt.orbital_basis import lowest_states
from bspline_rpa._numerics.memory import limited_to
from bspline_rpa._states.lowest import levels_from
from bspline_rpa._states.reference_search import many_electrons

CM, ION = br.units.inverse_cm, br.Basis(30, 6, 10.0)
QUICK = br.CI(core="frozen", l_max=2, extrapolate=False)


@functools.cache
def oxygen():
    return br.levels("O3+", 8, QUICK, basis=ION, **OFF)


def test_the_references_are_found_and_the_levels_named():
    found = oxygen()
    assert found.labels[:3] == ("2s2 2p 2P1/2", "2s2 2p 2P3/2", "2s2p2 4P1/2")
    assert "outside 2s2 2p, 2s 2p2," in str(found)
    # Without Breit the two levels of ²D lie within 2 cm⁻¹, in either order.
    lande = {"2P1/2": 2 / 3, "2P3/2": 4 / 3, "4P1/2": 8 / 3, "4P3/2": 26 / 15, "4P5/2": 8 / 5, "2D5/2": 6 / 5}
    lande |= {"2D3/2": 4 / 5, "2S1/2": 2}
    assert {level.label[-5:]: level.g_factor for level in found} == pytest.approx(lande, abs=2e-3)
    assert abs(found.energy[6] - found.energy[5]) < 2 * CM
    assert (found.reference_weight > 0.95).all()
    assert (found.reference_weight < 1).all()


def test_it_lies_just_below_an_active_space_with_the_same_waves():
    """That has three electrons in n = 3 too, and this has the whole basis for two."""
    space = quietly(br.levels, "O3+", 2, br.MCDF("n<=3"), basis=ION)
    assert 0 < space.total_energy[0] - oxygen().total_energy[0] < 0.01


def test_an_outer_shell_of_a_highly_charged_ion():
    """The step from 2p to 3s is ½(Z − σ)²(1/4 − 1/9), where four electrons screen by σ = 2 to 4."""
    method = br.CI(["2s2 2p", "2s 2p2", "2p3", "2s2 3s"], core="frozen", l_max=1, extrapolate=False)
    found = quietly(br.levels, "Fe21+", 16, method, basis=br.Basis(30, 6, 3.0), **OFF)
    assert found.labels[-1] == "2s2 3s 2S1/2"
    assert 22**2 < found.energy[-1] / (5 / 72) < 24**2


def test_it_is_the_default_and_mcdf_points_here():
    found = br.levels("O3+", 2, basis=ION)
    assert found.method == br.CI()
    assert found.energy[1] / CM == pytest.approx(385.9, rel=0.01)
    assert 0 < found.uncertainty[1] < 0.02 * found.energy[1]
    assert "more accurate: levels with method=br.CI()" in str(br.levels("O3+", 2, br.MCDF(), basis=ION))


def test_each_class_of_excitations_lowers_the_energy():
    """Without any it is the CI of 2s and 2p, on orbitals that are nearly those of MCDF."""
    methods = (br.CI(core="frozen", external=n, l_max=2, extrapolate=False) for n in range(3))
    none, one, two = (br.levels("O2+", 1, method, basis=ION, **OFF) for method in methods)
    assert 0 < none.total_energy[0] - quietly(br.levels, "O2+", 3, br.MCDF("2s 2p"), basis=ION).total_energy[0] < 2e-3
    assert none.total_energy[0] - 0.02 > one.total_energy[0] > two.total_energy[0] + 0.02
    assert np.isnan(one.uncertainty).all()


def test_the_mean_field_of_closed_shells_is_dirac_fock():
    """The core has relaxed from that of Ne8+."""
    found = br.levels("Ne", 1, br.CI(core="frozen", external=0), basis=br.Basis(60, 8, 20.0), **OFF)
    ground = br.ground_state("Ne")
    assert found.total_energy[0] == pytest.approx(ground.energy, abs=2e-6)
    assert found.orbital_energies == pytest.approx(ground.orbital_energies, rel=1e-5)


@pytest.mark.slow
def test_sigma_gives_what_the_same_shell_gives_in_the_ci():
    """1s of C+ in second order, and among the valence electrons. It moves ⁴P by 0.2%."""
    options = {"select": {"1/2-": 1, "1/2+": 1}, "basis": br.Basis(34, 6, 20.0), **OFF}
    frozen, second = (
        br.levels("C+", method=br.CI(core=core), **options).energy[1] for core in ("frozen", "second-order")
    )
    explicit = br.levels("C+", method=br.CI("1s 2s 2p"), **options).energy[1]
    assert abs(second - explicit) < 0.4 * abs(frozen - explicit)


def test_the_fine_structure_vanishes_with_relativity():
    """Every truncation keeps whole terms. What is left is the convergence of the vectors, 0.1 cm⁻¹."""
    found = br.levels(br.Atom("O+", c=1e4), 3, br.CI(l_max=3), basis=br.Basis(30, 6, 14.0), **OFF)
    assert {label[-5:] for label in found.labels[1:]} == {"2D3/2", "2D5/2"}
    assert abs(found.energy[2] - found.energy[1]) < 5e-7


def test_configurations_that_are_dropped_come_back_in_second_order(monkeypatch):
    """2p⁴ lowers the ground level of O2+ by 0.018 hartree."""
    method = br.CI(core="frozen", external=0)
    whole = br.levels("O2+", 1, method, basis=ION, **OFF).total_energy[0]
    monkeypatch.setattr(selection, "_MOST_DETERMINANTS", 0)
    assert 1e-6 < abs(br.levels("O2+", 1, method, basis=ION, **OFF).total_energy[0] - whole) < 6e-3


@pytest.mark.slow
def test_a_device_gives_the_same_levels():
    on_host, on_device = (br.levels("O3+", 1, QUICK, basis=ION, device=device, **OFF) for device in (None, "cpu"))
    assert on_device.total_energy == pytest.approx(on_host.total_energy, abs=1e-7)


def test_a_run_resumes_from_its_checkpoint(tmp_path, monkeypatch):
    products, real = [], multireference._product
    monkeypatch.setattr(multireference, "_product", lambda H, c: products.append(c.shape) or real(H, c))
    run = functools.partial(br.levels, "O3+", method=QUICK, basis=ION, checkpoint=tmp_path / "run", **OFF)
    first, before = run(2), len(products)
    assert run(2).total_energy == pytest.approx(first.total_energy, abs=1e-6)
    assert len(products) - before == 2 < before / 3
    kept = (tmp_path / "run").read_bytes()
    with pytest.raises(br.InputError, match="checkpoint of another calculation"):
        run(3)
    assert (tmp_path / "run").read_bytes() == kept


@pytest.mark.parametrize("contents", [b"my notes", b"PK\x03\x04 cut short"])
def test_another_file_is_not_taken_for_a_checkpoint(tmp_path, contents):
    (file := tmp_path / "notes").write_bytes(contents)
    with pytest.raises(br.InputError, match="is no checkpoint"):
        br.levels("O3+", 1, checkpoint=file)
    assert file.read_bytes() == contents


def test_what_does_not_fit_is_refused_before_the_work():
    with limited_to(3e6), pytest.raises(br.InputError, match=r"The CI of .* needs about"):
        br.levels("O+", 5, br.CI(core="frozen"), basis=ION, **OFF)


@pytest.mark.slow
def test_the_ionization_energy_follows_the_method():
    """NIST has 77.4135 eV for O3+. That of He is 2.86181 − 2.00011 hartree in Dirac-Fock."""
    assert br.levels("O3+", 1, basis=ION).ionization_energy / br.units.eV == pytest.approx(77.4135, rel=1e-3)
    assert br.levels("He", 1, br.MCDF("1s")).ionization_energy == pytest.approx(0.86170, abs=2e-5)
    frozen = br.levels("Li", 1, br.CI(core="frozen", external=0), **OFF)
    assert frozen.ionization_energy == pytest.approx(0.19632, abs=2e-5)
    assert br.levels("H", 1, **OFF).ionization_energy == pytest.approx(0.500007, abs=1e-6)


@pytest.mark.slow
def test_a_polarizability_is_that_of_the_full_ci_of_two_electrons():
    method = br.CI(core="frozen", l_max=3, extrapolate=False)
    full = br.levels("C2+", 1, method, basis=ION, **OFF)
    ours = levels_from(many_electrons(br.Atom("C2+"), 1, False, ION, method))
    omega = [0.0, 0.2, 0.5j]
    assert br.polarizability(ours[0], omega) == pytest.approx(br.polarizability(full[0], omega), rel=5e-3)


@pytest.mark.slow
def test_the_poles_of_a_polarizability_are_the_levels_and_hold_their_strengths():
    found, lines = oxygen(), br.transitions(oxygen(), 1)
    poles = found._theory.poles(0, 1)
    line = np.flatnonzero((lines.upper == 7) & (lines.lower == 0))[0]
    pole = abs(poles.gaps - found.energy[7]).argmin()
    assert poles.gaps[pole] == found.energy[7]
    assert poles.strengths[pole] == pytest.approx(lines.line_strength[line], rel=0.02)


@pytest.mark.slow
def test_shifts_obey_the_virial_theorem_and_the_fine_structure_goes_as_alpha_squared():
    found = br.levels("O3+", 2, QUICK, basis=ION, **OFF)
    assert br.sensitivities(found).q[1] == pytest.approx(found.energy[1], rel=0.01)
    relaxed, held = br.isotope_shifts(found), br.isotope_shifts(found, False)
    assert relaxed.normal == pytest.approx(-found.total_energy, rel=2e-3)
    assert held.normal == pytest.approx(relaxed.normal, rel=2e-3)
    assert held.specific == pytest.approx(relaxed.specific, rel=0.02)


def test_tuning_scales_a_spin_mixing_as_the_inverse_square_of_its_gap():
    found = br.levels("O2+", 4, QUICK, basis=ION, **OFF)
    wider = {3: 1.2 * found.energy[3]}
    plain, tuned = (quietly(br.transitions, found, 1, False, wider, tune=tune) for tune in (False, True))
    line = (plain.upper == 3) & (plain.lower == 2)
    assert tuned.rate_per_s[line] / plain.rate_per_s[line] == pytest.approx(1 / 1.2**2, rel=0.03)


def test_a_hole_in_the_core_can_be_a_reference():
    """The line q of Fe23+, 1s2s2p ²P3/2, lies at 6662.24 eV (Rudolph et al., Phys. Rev. Lett. 111, 103002)."""
    found = quietly(br.levels, "Fe23+", method=br.CI(["1s2 2s", "1s 2s 2p"]), select={"1/2+": 1, "3/2-": 2})
    assert found.energy[2] / br.units.eV == pytest.approx(6662.24, abs=1.0)


def test_the_gauges_agree_and_an_element_is_that_of_its_line():
    found = oxygen()
    lines = br.transitions(found, 1)
    strong = np.flatnonzero(lines.gf_length > 0.01)
    assert len(strong) >= 4
    assert lines.gf_velocity[strong] == pytest.approx(lines.gf_length[strong], rel=0.1)
    upper, lower = found[lines.upper[strong[0]]], found[lines.lower[strong[0]]]
    element = br.matrix_element(upper, lower, br.operators.multipole("E1"))
    assert element.reduced**2 == pytest.approx(lines.line_strength[strong[0]], rel=1e-4)


def test_the_density_holds_every_valence_electron():
    count = br.operators.potential(lambda r: 1 + 0 * r)
    assert [br.matrix_element(one, one, count, "df").z_component for one in oxygen()] == pytest.approx(
        [3] * 8, rel=1e-9
    )


def test_a_saved_set_gives_the_same_properties(tmp_path):
    br.save(found := oxygen(), tmp_path / "a.h5")
    loaded = br.load(tmp_path / "a.h5")
    assert str(loaded) == str(found)
    assert br.hyperfine(loaded[0]).a_mhz == pytest.approx(br.hyperfine(found[0]).a_mhz, rel=1e-6)


def test_what_the_default_answered_before_it_still_does():
    assert br.levels(br.Atom("C2+", core="1s 2s"), 1).labels == ("2s2 1S0",)
    found = br.levels("O3+", 10, br.CI(core="frozen", external=0), basis=ION, **OFF)
    assert (found["2P3/2"].number, found["2s2p2 2P3/2"].number) == (1, 9)


@pytest.mark.slow
def test_an_octupole_polarizability_is_near_that_of_mcdf():
    ours, other = (br.polarizability(br.levels("C+", 2, method)[0], rank=3) for method in (None, br.MCDF()))
    assert ours == pytest.approx(other, rel=0.1)


@pytest.mark.slow
def test_a_level_of_a_configuration_that_is_not_named_is_told():
    method = br.CI(["2s2 3s"], core="frozen", l_max=2)
    assert "2s2p2 2S1/2 of C+: much of the weight" in told(br.levels, "C+", 2, method, **OFF)[1]


@pytest.mark.slow
def test_a_hole_in_s_is_not_skipped_though_its_estimate_is_far_too_high():
    """3s3p⁶ of Ar+ lies at 108,722 cm⁻¹, and its own mean field has it at 150,000."""
    found = br.levels("Ar+", 4)
    assert (found.labels[2][-5:], found.energy[2] / CM) == ("2S1/2", pytest.approx(108_722, rel=0.02))


@pytest.mark.slow
def test_the_spin_density_of_nitrogen_needs_pauli_in_the_response_of_the_core():
    """A of ¹⁴N is 10.45 MHz (recalled), what is left of the polarization of 1s and 2s. With 1s → 2s it is −17."""
    found = br.hyperfine(br.levels("N", 1)[0], spin=1, moment=0.40376, quadrupole_barn=0)
    assert found.a_mhz == pytest.approx(10.45, abs=5)


@pytest.mark.slow
def test_a_configuration_that_the_first_estimate_puts_too_high_joins_in_the_second_round():
    assert br.levels("Ge+").labels[8:] == ("4s2 5p 2P1/2", "4s2 5p 2P3/2")


@pytest.mark.slow
def test_a_hole_among_the_levels_of_two_electrons_joins_them():
    """5d⁹6s²6p of Tl+ begins at 110,387 cm⁻¹ (recalled), as its eighth level."""
    found = quietly(br.levels, "Tl+", select={"0+": 1, "2-": 2})
    assert found.energy[1:] / CM == pytest.approx([61_725, 110_387], rel=0.02)


@pytest.mark.slow
def test_the_polarizability_of_argon_needs_the_doubles_of_its_answer():
    """11.083 is measured (Schwerdtfeger and Nagle 2019; recalled). Without them it is 10.0."""
    assert br.polarizability(br.levels("Ar", 1)[0]) == pytest.approx(11.083, rel=0.03)


def test_a_pickled_set_is_the_same():
    assert str(pickle.loads(pickle.dumps(oxygen()))) == str(oxygen())


def test_names_are_those_of_mcdf():
    """In jj coupling where that is purer, and without the 3s that is internal beside 3d."""
    assert br.levels("U87+", 3, QUICK).labels == ("2s2 2p 2P1/2", "2s 2p-2 J=1/2", "2s2 2p 2P3/2")
    assert br.levels("Fe5+", 1, br.CI(core="frozen", external=0), basis=ION, **OFF).labels == ("3d3 4F3/2",)


def test_named_references_and_what_they_lack():
    method = br.CI(["2s2 2p", "2p3"], core="frozen", l_max=1, extrapolate=False)
    found, warnings = told(br.levels, "O3+", 3, method, basis=ION, **OFF)
    assert "2s 2p2" in found.missing
    assert "add their references" in warnings


@pytest.mark.slow
def test_two_electrons_get_the_levels_of_their_full_ci():
    method, basis = br.CI(core="second-order", l_max=3, extrapolate=False), br.Basis(36, 6, 25.0)
    full, ours = br.levels("B+", 5, method, basis=basis, **OFF), many_electrons(br.Atom("B+"), 5, False, basis, method)
    assert ours.energies - ours.energies[0] == pytest.approx(full.energy, rel=2e-3)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("ion", "limit"),
    [
        ("O2+", 0.02),
        ("N", 0.02),
        ("Ne", 0.02),
        ("Al", 0.02),
        ("Pb", 0.04),
        ("Fe5+", 0.05),
        ("Fe6+", 0.05),
        ("Fe", 0.15),
        ("Cu", 0.15),
        ("Nd2+", 0.1),
    ],
)
def test_the_default_lies_within_the_limit_of_its_kind(ion, limit):
    """A sample of benchmarks/survey.py. In Cu the closed 3d must join the valence shell."""
    found = measured_survey.default_levels(ion)
    ground, *excited = measured_survey.entries(ion, found)
    assert (ground.number, ground.measured, len(excited)) == (0, 0, len(found) - 1)
    for entry in excited:
        assert abs(entry.error) < (0.04 if entry.is_fine_structure else limit), entry


@pytest.mark.slow
def test_the_rates_of_oxygen_and_the_polarizability_of_boron():
    assert np.median([abs(x) for _, x in measured_survey.rate_errors("O2+", br.levels("O2+"))]) < 0.1
    assert br.polarizability(br.levels("B", 1)[0]) == pytest.approx(20.5, rel=0.03)


def test_the_lowest_orbital_may_lie_far_below_the_diagonal():
    """As 2p of Ne does among the states of the bare nucleus."""
    (lowest,) = lowest_states(np.array([[0.0, -3.0], [-3.0, 0.0]]), 1)
    assert lowest.prod() == pytest.approx(0.5)


def test_mcdf_ionizes_its_only_valence_electron():
    """In Hartree-Fock, Li and Li+ have −7.43273 and −7.23642."""
    assert br.levels("Li", 1, br.MCDF("2s")).ionization_energy == pytest.approx(0.19631, abs=5e-5)


def test_named_references_of_two_electrons_give_their_own_levels():
    """No reference fills 1s. To first order in 1/Z, 2s² has the energy −Z²/4 + 77Z/512."""
    found = quietly(br.levels, "Ne8+", 1, br.CI(["2s2"], external=0), basis=br.Basis(24, 6, 4.0), **OFF)
    assert found.labels == ("2s2 1S0",)
    assert found.total_energy[0] == pytest.approx(-25 + 770 / 512, abs=0.1)
    assert found.total_energy[0] > found._theory.limit


REFUSED = {
    "has not the 5 electrons": lambda: br.levels("O3+", 1, br.CI(["2s2 2p2"])),
    "without the shell below it": lambda: br.levels("O3+", 1, br.CI("2s 2p 4s")),
    "no mean field": lambda: br.levels("O-", 1, br.CI()),
    "Only CI resumes": lambda: br.levels("O3+", 1, br.MCDF(), checkpoint="unused"),
    "use a rank up to 4": lambda: br.polarizability(oxygen()[0], rank=5),
    "which is in the stated core": lambda: br.levels(br.Atom("C+", core="1s 2s"), 1, br.CI(["2s 2p2"])),
    "holds all electrons": lambda: br.levels(br.Atom("C2+", core="1s 2s"), 1, br.CI()),
    "low configurations of O3. have not": lambda: br.levels("O3+", select={"21/2+": 1}, basis=ION),
    "serve one valence electron": lambda: br.levels("O3+", 1, br.CI(core="screened")),
}


@pytest.mark.parametrize("message", REFUSED)
def test_refusals_name_their_cause(message):
    with pytest.raises(br.InputError, match=message):
        quietly(REFUSED[message])


@pytest.mark.slow
def test_a_level_that_a_perturber_pushes_down_is_not_skipped():
    """3p² puts 3s3d ¹D of Mg below ³D and 3s4p, where its own Slater integrals have it above them."""
    found = levels_from(quietly(many_electrons, br.Atom("Mg"), 8, False, None, br.CI()))
    assert (found.labels[7], found.energy[7] / CM) == ("3s3d 1D2", pytest.approx(46_403, rel=0.01))


def test_a_level_within_the_uncertainty_of_the_last_is_told():
    """In V2+, ²G7/2 lies 450 cm⁻¹ above ⁴P1/2, and here below it."""
    found, warnings = told(br.levels, "V2+", 5)
    assert found.labels[4] == "3d3 2G7/2"
    assert "they may skip 3d3 (1/2+)" in warnings


@pytest.mark.slow
def test_an_uncertainty_does_not_vanish_where_the_terms_of_sigma_cancel():
    """They do in 3s3p² ²D of Fe13+."""
    _, *excited = measured_survey.entries("Fe13+", br.levels("Fe13+"))
    assert max(abs(one.ours - one.measured) / one.uncertainty for one in excited) < 2


@pytest.mark.slow
def test_the_nebular_lines_of_oxygen():
    """Against Storey and Zeippen, Mon. Not. R. Astron. Soc. 312, 813 (2000). NIST's rates are a tenth lower."""
    energies = {1: "113.178 cm-1", 2: "306.174 cm-1", 3: "20273.27 cm-1"}
    lines = quietly(br.transitions, br.levels("O2+", 5), 2, energies=energies, tune=True)
    rates = [lines.rate_per_s[(lines.upper == 3) & (lines.lower == n)].sum() for n in (1, 2)]
    assert rates == pytest.approx([6.791e-3, 2.046e-2], rel=0.015)


@pytest.mark.slow
def test_a_single_d_electron_of_a_neutral_atom_gets_all_orders():
    """Second order has the fine structure of Sc 5% too wide. NIST's ionization energy is 6.56149 eV."""
    found = br.levels("Sc", 2)
    assert "all orders" in str(found)
    assert found.energy[1] / CM == pytest.approx(168.337, rel=0.02)
    assert found.ionization_energy / br.units.eV == pytest.approx(6.56149, rel=0.005)
