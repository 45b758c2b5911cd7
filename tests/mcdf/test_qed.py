"""Self-energy, vacuum polarization, the anomalous moment and the frequency dependence of the Breit interaction."""

import math

import jax
import numpy as np
import pytest
from common import ground, grouped, quietly, rows
from hypothesis import given, settings
from hypothesis import strategies as st
from measured_qed import ALL, line_errors
from scipy import integrate, special

import bspline_rpa as br
from bspline_rpa import units
from bspline_rpa._atom.shells import parse_shells
from bspline_rpa._basis import interaction, operators, retardation
from bspline_rpa._basis.hydrogenic import hydrogenic
from bspline_rpa._basis.multipoles import multipole
from bspline_rpa._basis.splines import grid_of
from bspline_rpa._basis.symmetry import Symmetry
from bspline_rpa._basis.vacuum import uehling
from bspline_rpa._mbpt.core import Core
from bspline_rpa._properties.polarizability import polarizability_table
from bspline_rpa._properties.shift_subjects import subject_of
from bspline_rpa._states.valence_request import core_for
from bspline_rpa._tools import cli

ANOMALY = 0.00115965218
SMALL = br.Basis(30, 6, 1.0)


def F_of(atom, states, term):
    """The shift of hydrogenic states by one term, in units of (α/π)(Zα)⁴ mc²/n³."""
    shells = tuple(parse_shells(state, "state")[0] for state in states)
    plain = core_for(atom, shells, None)
    shifted = Core(atom._with(**{term: True}), plain.basis)
    shifts = [s.n**3 * (shifted.orbital(s).energies - plain.orbital(s).energies).item() for s in shells]
    return np.array(shifts) * math.pi * atom.c**3 / atom.Z**4


@grouped("self_energy", "Z")
@pytest.mark.parametrize("point", [True, False])
def test_self_energy_between_the_rows_of_its_table(group, point):
    atom = br.Atom(Z=int(group[0]["Z"]), electrons=1, nucleus=br.Point() if point else None)
    for row, F in zip(group, F_of(atom, [row["state"] for row in group], "self_energy"), strict=True):
        exact = float(row["F_point"]) + (not point) * float(row["F_finite_size"])
        assert pytest.approx(exact, abs=0.01 * (exact if row["state"][1] == "s" else 1)) == F, row["state"]


def test_the_lamb_shift_of_hydrogen():
    """The table starts at Z = 10. These are the Zα expansion, from the Bethe logarithms, and the measured shift."""
    bethe, z = np.array([2.984128556, 2.811769893, -0.030016709, -0.030016709, -0.005232148]), 1 / units.c
    s = 4 / 3 * math.log(z**-2) + 10 / 9 + 4 * math.pi * (139 / 128 - math.log(2) / 2) * z
    F = F_of(br.Atom("H"), ["1s", "2s", "2p1/2", "2p3/2", "3d5/2"], "self_energy")
    np.testing.assert_allclose(F, np.array([s, s, -1 / 6, 1 / 12, 1 / 30]) - 4 / 3 * bethe, rtol=1e-3, atol=1e-3)
    s, p = (br.valence_state("H", state, qed=True).energy for state in ("2s", "2p1/2"))
    assert (s - p) / units.MHz == pytest.approx(1057.83, rel=2e-3)


@settings(max_examples=4)
@given(st.floats(0.05, 0.8), st.floats(20, 90), st.sampled_from(["1s", "3p3/2"]))
def test_the_self_energy_depends_on_z_over_c_alone(z, Z, state):
    atoms = (br.Atom(Z=one, electrons=1, c=one / z, nucleus=br.Point()) for one in (Z, 100))
    first, second = (F_of(atom, [state], "self_energy") for atom in atoms)
    assert first == pytest.approx(second, rel=0.02 * (1 / Z) * 100 * z + 1e-4)  # the second order goes as 1/c


@pytest.mark.parametrize("Z", [1, 3])
def test_vacuum_polarization_follows_its_expansion(Z):
    z, F = Z / units.c, F_of(br.Atom(Z=Z, electrons=1, nucleus=br.Point()), ["1s", "2p1/2"], "vacuum_polarization")
    constant = 4 / 15 * (math.log(2) - 1289 / 420) + 19 / 45 - math.pi**2 / 27
    assert F[0] == pytest.approx(
        -4 / 15 + 5 * math.pi / 48 * z + z**2 * (4 / 15 * math.log(z) + constant), abs=5 * z**3 + 2e-5
    )
    assert F[1] == pytest.approx(-9 / 140 * z**2, rel=0.05)


@pytest.mark.parametrize("nucleus", [br.Fermi(5.86), br.Uniform(4 * math.sqrt(0.6))])
def test_uehling_potential_of_a_finite_nucleus(nucleus):
    """In momentum space it is the form factor times the polarization function."""
    s, c = np.linspace(0, 25, 1251)[1:] * units.fm - 0.01 * units.fm, units.c
    charge, x = s**2 * nucleus._density(s), np.linspace(0, 1, 201)[1:] - 0.0025
    q = np.linspace(0, 6 / units.fm, 1501)[1:] - 0.002 / units.fm
    form = np.sinc(q[:, None] * s / math.pi) @ charge / charge.sum()
    loop = 2 / (math.pi * c) * (x * (1 - x) * np.log1p((q[:, None] / c) ** 2 * x * (1 - x))).mean(1)
    r = np.array([0.5, 3.0, 6.0, 20.0]) * units.fm
    exact = -2 / math.pi * np.sinc(r[:, None] * q / math.pi) @ (form * loop) * (q[1] - q[0])
    np.testing.assert_allclose(uehling(1.0, c, nucleus._layers(), r), exact, rtol=5e-3)


def test_the_anomalous_moment_in_g_factors():
    plain, found = (br.levels("C5+", count=4, qed=qed) for qed in (False, True))
    change = dict(zip(found.labels, found.g_factor, strict=True))
    for label, g, spin in zip(
        plain.labels,
        plain.g_factor,
        ({"S1/2": 2, "P1/2": -2 / 3, "P3/2": 2 / 3}[x[-4:]] for x in plain.labels),
        strict=True,
    ):
        assert change[label] - g == pytest.approx(spin * ANOMALY, rel=2e-3)


@pytest.mark.slow
def test_the_anomalous_moment_in_the_lines_of_the_response():
    plain, found = (br.excitations(ground("Be", "2s 2p", qed=qed), "M2", 1).line_strength for qed in (False, True))
    assert found / plain - 1 == pytest.approx(2 * ANOMALY, rel=0.1)  # a flip of the spin alone


def test_the_pauli_term_cancels_in_the_decay_of_2s():
    """Its relativistic part cancels its retardation, and each is of the order of the whole amplitude."""
    grid, z = grid_of(br.Atom("H", nucleus=br.Point()), br.Basis()), 1 / units.c
    orbitals = hydrogenic(np.array([1, 2]), -1, z, grid.r) * np.sqrt(grid.w)
    T = multipole(Symmetry(1, False), grid.r, np.array([3 / 8 * z]), "length", pauli=z / 2)
    dirac, *pauli = (
        operators.between((T._replace(terms=(t,)),), np.array([-1, -1]), orbitals)[0, 1, 0, 0] for t in T.terms
    )
    assert abs(pauli[-1] / dirac) > 0.1
    assert abs(sum(pauli) / dirac) < 1e-3


@pytest.mark.parametrize("kappa", [1, -2])
def test_retardation_against_the_feynman_gauge(kappa):
    """Between eigenstates of a local potential the exchange of a photon is the same in any gauge."""
    Z, z, kappas, r = 60, 60 / units.c, np.array([-1, kappa]), np.geomspace(1e-7, 1.0, 6000)
    grid = grid_of(br.Atom(Z=Z, electrons=1, nucleus=br.Point()), br.Basis(60, 8, 1.0))
    levels = [(1 + z**2 / (n - abs(k) + math.sqrt(k * k - z * z)) ** 2) ** -0.5 for n, k in ((1, -1), (2, kappa))]
    k = units.c * (levels[1] - levels[0])

    def at(r):
        return math.sqrt(Z) * np.concatenate(
            [hydrogenic(np.array([n]), one, z, Z * r) for n, one in zip((1, 2), kappas, strict=True)]
        )

    def squares(T):
        return operators.between((T,), kappas, at(grid.r) * np.sqrt(grid.w))[0, 0, 1] ** 2

    def feynman(T, L, wave=k):
        s, p = at(r)
        current = sum(t.angular(-1, kappa) * t.radial * (s * t.on(kappa, p)).sum(0) for t in T.terms)
        inner = integrate.cumulative_simpson(current * special.spherical_jn(L, wave * r), x=r, initial=0)
        return (
            -2
            * (2 * T.symmetry.J + 1)
            * wave
            * integrate.simpson(current * special.spherical_yn(L, wave * r) * inner, x=r)
        )

    charge = operators.scalar_potential(1, 1.0)
    total = feynman(charge, 1) - feynman(charge, 1, 1e-4)
    total -= feynman(operators.electric_potential(1, math.sqrt(2 / 3), math.sqrt(1 / 3)), 0)
    total -= feynman(operators.electric_potential(1, math.sqrt(1 / 3), -math.sqrt(2 / 3)), 2)
    total -= feynman(operators.magnetic_potential(2, 1.0), 2)
    modes = interaction.modes_up_to(2, True)
    static = -sum(
        squares(T).sum() for kind, T in zip(modes.kind, interaction.mode_operators(grid, modes), strict=True) if kind
    )
    each = retardation.weights(retardation.wave_numbers(grid, Z), np.array(k))
    ours = -sum(squares(T) @ each for rank in (1, 2) for T in retardation.transverse_modes(grid, Z, rank))
    assert ours == pytest.approx(total - static, rel=1e-3)


def test_retardation_is_the_same_in_a_frozen_core_and_in_an_active_space():
    frozen = br.energy_breakdown(br.valence_state("U89+", "2p3/2", **ALL))
    closed, whole = (
        br.energy_breakdown(x) for x in (ground("U90+", **ALL), br.levels("U89+", "2s 2p", select={"3/2-": 1}, **ALL))
    )
    for term in ("retardation", "self_energy", "vacuum_polarization", "recoil"):
        assert getattr(whole, term) - getattr(closed, term) == pytest.approx(getattr(frozen, term), rel=0.02), term


@pytest.mark.slow
def test_retardation_is_the_same_in_the_ci_of_two_electrons():
    select, few = {"0+": 1, "1-": 2, "2-": 1}, br.Correlation(None, 2, False, False)
    for ion, active in (("U90+", "1s 2s 2p"), ("U88+", "2s 2p")):
        found = (
            br.levels(ion, select=select, breit=True, qed=True, **how)
            for how in ({"active": active}, {"correlation": few})
        )
        first, second = (br.energy_breakdown(one).retardation for one in found)
        np.testing.assert_allclose(first - first[0], second - second[0], atol=0.6 * units.eV)
        assert first[2] - first[0] < -6 * units.eV


def _retardation_of(found):
    """The term of `energy_breakdown`, in the surroundings of the result itself."""
    subject = subject_of(found)
    return subject.energy - subject.moved(subject.atom._with(retardation=False), True)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("ion", "shells", "active"),
    [
        ("U88+", "2s 2p", "2s 2p"),
        ("U90+", "1s 2s 2p", None),
        ("U90+", "1s 2s 2p", "1s 2s 2p"),
        ("Xe50+", "2s 2p", "2s 2p"),
    ],
)
def test_retardation_is_the_same_in_lines_and_in_levels(ion, shells, active):
    options = {"breit": True, "qed": True, "basis": SMALL}
    levels = br.levels(ion, shells, select={"0+": 1, "1+": 1, "1-": 2, "2-": 1}, **options)
    expected, start = _retardation_of(levels), ground(ion, active, **options)
    expected -= expected[0]
    for kind, count in (("E1", 2), ("M1", 1), ("M2", 1)):
        same = (int(kind[1]) == levels.J) & (levels.parity == (1 if kind == "M1" else -1))
        found = _retardation_of(br.excitations(start, kind, count))
        np.testing.assert_allclose(found, expected[same], atol=0.02 * abs(expected).max())


def test_the_w_line_has_retardation_and_a_polarizability_has_none():
    """It is 3e-5 of the line."""
    lines = br.excitations(start := ground("U90+", **ALL), count=2)
    (row,) = (row for row in rows("lines_qed") if row["ion"] == "U90+" and row["state"].startswith("w"))
    assert lines.energy[1] == pytest.approx(float(row["energy_cm"]) * units.inverse_cm, rel=1e-5)
    assert "zero frequency" not in str(lines)
    assert "zero frequency" in str(polarizability_table(start))


@pytest.mark.slow
def test_lines_and_transitions_have_the_same_retardation():
    start = ground("U90+", basis=SMALL, **ALL)
    lines, decays = br.excitations(start, count=2), br.transitions(start)
    assert decays.level_energy[-1] == pytest.approx(lines.energy[1], rel=1e-10)
    assert br.energy_breakdown(lines).retardation[1] == pytest.approx(2.97 * units.eV, rel=0.04)  # that of `levels`


@pytest.mark.slow
def test_derivatives_follow_the_retardation_of_lines():
    def start(c):
        return br.ground_state(br.Atom("U88+", c=c), "2s 2p", breit=True, qed=True, basis=SMALL)

    def energy(c):
        return br.excitations(start(c), count=2).energy

    slope = (quietly(energy, units.c + 1e-2) - quietly(energy, units.c - 1e-2)) / 2e-2
    np.testing.assert_allclose(quietly(jax.jacfwd(energy), units.c), slope, rtol=2e-6)
    np.testing.assert_allclose(br.sensitivities(start(units.c), count=2).q, -units.c / 2 * slope, rtol=2e-6)


def test_the_breakdown_is_what_each_option_adds():
    def run(**options):
        return br.levels("Xe50+", "2s 2p", 4, **options)

    found = br.energy_breakdown(run(**ALL))
    np.testing.assert_allclose(found.coulomb, run().total_energy, rtol=1e-12)
    np.testing.assert_allclose(found.coulomb + found.breit, run(breit=True).total_energy, rtol=1e-12)
    np.testing.assert_allclose(found.total - found.recoil, run(breit=True, qed=True).total_energy, rtol=1e-12)
    alone = br.energy_breakdown(run(qed=True))
    assert not (alone.breit.any() or alone.retardation.any() or alone.recoil.any())
    np.testing.assert_allclose(alone.self_energy, found.self_energy, rtol=0.01)


def test_only_the_self_energy_parts_the_gauges():
    lines = br.excitations(ground("U90+", qed=True), count=2)
    gap, shift = abs(lines.f_velocity / lines.f_length - 1), br.energy_breakdown(lines).self_energy / lines.energy
    assert ((gap > 1e-5) & (gap < abs(shift))).all()


def _slow(*cases):
    return [pytest.param(case, marks=pytest.mark.slow) for case in cases]


@pytest.mark.parametrize("ion", ["Ar13+", *_slow("U89+", "Ar16+", "U90+", "Ar15+", "W63+", "U88+", "Kr31+")])
def test_lines_of_highly_charged_ions(ion):
    bound = {2: 1e-4, 4: 1e-2}.get(br.Atom(ion).electrons, 3e-3)
    assert max(map(abs, line_errors(ion).values())) < bound


def test_the_lifetime_of_the_line_of_boron_like_argon():
    lines = br.transitions(br.levels("Ar13+", "2s 2p", 2, **ALL), energies={1: "22656.239 cm-1"})
    assert lines.lifetime_s[1] == pytest.approx(9.573e-3, rel=5e-3)


def test_correlation_orbitals_converge_with_the_breit_interaction_at_high_z():
    correlated, plain = (br.ground_state("Xe52+", active, breit=True).energy for active in ("1s 2s 2p", None))
    assert -0.08 < correlated - plain < -0.03


@pytest.mark.slow
def test_sensitivities_follow_every_correction():
    def energy(**changes):
        return br.excitations(ground(br.Atom("U90+", **changes), basis=SMALL, **ALL), count=2).energy

    found, rms = (
        quietly(lambda: br.sensitivities(ground("U90+", basis=SMALL, **ALL), count=2)),
        br.Atom("U").nucleus.rms_fm,
    )
    above, below = (quietly(energy, c=units.c / math.sqrt(1 + x)) for x in (1e-4, -1e-4))
    np.testing.assert_allclose(found.q, (above - below) / 2e-4, rtol=1e-6)
    above, below = (quietly(energy, nucleus=br.Fermi(math.sqrt(rms**2 + x))) for x in (0.05, -0.05))
    np.testing.assert_allclose(found.field_shift, (above - below) / 0.1, rtol=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("value", "atom", "step"),
    [
        (54.0, lambda Z: br.Atom("Xe50+", Z=Z), 1e-3),
        (137.0, lambda c: br.Atom("Xe50+", c=c, nucleus=br.Point()), 1e-2),
        (4.8, lambda rms: br.Atom("Xe50+", nucleus=br.Fermi(rms)), 1e-2),
    ],
    ids=["Z", "c", "rms"],
)
def test_jax_differentiates_the_corrections(value, atom, step):
    def added(x):
        with_all, plain = (
            quietly(lambda o=o: br.ground_state(atom(x), "2s 2p", basis=SMALL, **o).energy)
            for o in (ALL, {"breit": True})
        )
        return with_all - plain

    assert quietly(jax.grad(added), value) == pytest.approx(
        (added(value + step) - added(value - step)) / (2 * step), rel=1e-4
    )


def test_results_keep_their_options_in_a_file(tmp_path):
    br.save(found := br.levels("Fe21+", "2s 2p", 2, **ALL), tmp_path / "levels.h5")
    loaded = br.load(tmp_path / "levels.h5")
    assert (loaded.qed, loaded.recoil, loaded.atom, str(loaded)) == (True, True, found.atom, str(found))
    np.testing.assert_allclose(br.transitions(loaded).rate_per_s, br.transitions(found).rate_per_s, rtol=1e-8)


def test_a_call_has_the_corrections_that_it_names_and_no_others():
    assert br.ground_state(ground("U90+", **ALL).atom).energy == ground("U90+").energy


def test_what_cannot_be_honoured_is_refused():
    for call, message in (
        (lambda: br.ground_state(br.Atom("U90+", c=100), qed=True), "known up to"),
        (lambda: br.ground_state("He", qed=1.5), "qed"),
        (lambda: br.photoionization(ground("He", recoil=True), [1.0]), "at rest"),
        (lambda: br.two_photon_lines(ground("He", recoil=True)), "at rest"),
        (lambda: br.valence_state("Li", "2s", relaxed=True, recoil=True), "no recoil"),
        (lambda: br.energy_breakdown("He"), "will not do"),
    ):
        with pytest.raises(br.InputError, match=message):
            call()


@pytest.mark.parametrize(
    "command",
    [
        "ground Ne8+",
        "levels C5+ --count 2",
        "hyperfine Li",
        "breakdown C5+ --count 1",
        *_slow("breakdown Ne8+ --multipole M1 --count 1"),
    ],
)
def test_the_flags_reach_each_command(command, capsys, monkeypatch):
    monkeypatch.setattr(cli, "use_compilation_cache", lambda: None)
    assert cli.main([*command.split(), "--qed", "--recoil"]) == 0
    assert "; QED and recoil;" in capsys.readouterr().out
