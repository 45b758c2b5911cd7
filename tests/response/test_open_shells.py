"""The MCRRPA about a ground level of J > 0."""

import json

import jax
import numpy as np
import pytest
from common import ground, quietly, told
from determinant_oracle import DeterminantOracle, positive_roots

import bspline_rpa as br
from bspline_rpa._basis.operators import scalar_potential
from bspline_rpa._basis.symmetry import Symmetry
from bspline_rpa._properties.open_shell_continuum import open_shell_continua
from bspline_rpa._response.tensor.problem import Response, TensorProblem
from bspline_rpa._response.tensor.singles import OneElectronDensity
from bspline_rpa._response.tensor.sources import Sources
from bspline_rpa._response.tensor.term import GroundTerm
from bspline_rpa._states.open_shell_lines import open_shell_lines
from bspline_rpa._states.response_request import Request
from bspline_rpa._tools import cli

DIPOLE = Symmetry(1, True)
SMALL = br.Basis(30, 7, 30.0)


@pytest.mark.filterwarnings("ignore:.*coarse")
@pytest.mark.parametrize(
    ("ion", "active", "J", "kappas"),
    [
        ("Fe23+", "2s", None, (-2, -1, 1)),
        pytest.param("Fe21+", "2s 2p", "3/2", (-2, -1, 1, 2), marks=pytest.mark.slow),
        pytest.param("Fe21+", "2p", None, (-2, -1, 1), marks=pytest.mark.slow),
    ],
)
def test_roots_and_strengths_are_those_of_determinants(ion, active, J, kappas):
    start = br.ground_state(ion, active, basis=br.Basis(30, 7, 3.0), J=J)
    oracle, r = DeterminantOracle(start._solution, kappas), start._grid.r[:, None]
    response = Response(term := GroundTerm(start._solution, start._level))
    density, found = OneElectronDensity(term, frozenset(), with_singles=False), []
    # The M of 1/2 has every final J, also those that a dipole cannot reach.
    for twice_j in range(1, round(2 * term.J.max()) + 9, 2):
        problem = TensorProblem(response, Symmetry(twice_j / 2, not term.odd))
        v, f = problem.external.variables, Sources(problem, density, 1)(scalar_potential(1, r))
        places = zip(problem.external.kappa[v.alpha], v.p, strict=True)
        if (used := np.r_[np.ones(problem.first, bool), [place in oracle.chosen for place in places]]).any():
            units = np.zeros((len(used), used.sum()))
            units[used] = np.eye(used.sum())
            omega, S = positive_roots((problem @ units)[used], np.diag(problem.metric[used]), f[used])
            found += zip(omega, S / (twice_j + 1), strict=True)
    field = [oracle.basis.multipole(1, q, r)[..., 0] for q in (-1, 0, 1)]
    omega, strengths = oracle.dipole_roots(start._level, 1, field)
    ours = np.array(sorted(found))
    assert ours[:, 0] == pytest.approx(omega, rel=1e-8)
    low = omega < 1e3  # above these lie the de-excitations into negative energies
    assert ours[low, 1] == pytest.approx(strengths[low], abs=1e-6 * strengths.max())


@pytest.mark.parametrize(
    ("ion", "active", "options", "method"),
    [
        ("Be", "2s 2p", {}, "rpa"),
        pytest.param("Be", "2s 2p", {}, "tda", marks=pytest.mark.slow),
        pytest.param("Ne8+", None, {"breit": True, "recoil": True}, "rpa", marks=pytest.mark.slow),
    ],
)
def test_at_j0_the_lines_are_those_of_the_halved_equations(ion, active, options, method):
    start = ground(ion, active, basis=br.Basis(30, 7, 30.0 if active else 4.0), **options)
    theirs = br.excitations(start, count=2, method=method)
    ours = quietly(open_shell_lines, Request.of(start, method, None), DIPOLE, 2, [start.basis])
    assert ours.labels == theirs.labels
    assert ours.energy == pytest.approx(theirs.energy, rel=1e-9)
    for name in ("f_length", "f_velocity"):
        assert getattr(ours, name) == pytest.approx(getattr(theirs, name), rel=1e-6, abs=1e-11)


@pytest.mark.slow
def test_at_j0_the_continuum_is_that_of_the_halved_equations(monkeypatch):
    omega, start = np.array([25, 60]) * br.units.eV, ground("Ne")
    theirs = br.photoionization(start, omega)
    target = "bspline_rpa._properties.continuum_request.multipole_continua"
    monkeypatch.setattr(target, lambda s, _, top, *rest, margin: open_shell_continua(s, top, margin, *rest))
    ours = br.photoionization(start, omega)
    assert ours.length_mb == pytest.approx(theirs.length_mb, rel=1e-6)
    assert ours.velocity_mb == pytest.approx(theirs.velocity_mb, rel=1e-6)
    assert ours.beta["2p5 2P3/2"] == pytest.approx(theirs.beta["2p3/2"], abs=1e-5)
    assert ours.eta["2p5 2P1/2"] == pytest.approx(theirs.eta["2p1/2"], abs=1e-5)


def test_hydrogen_has_the_dirac_spectrum_and_polarizability():
    start, c = ground(br.Atom("H", nucleus=br.Point())), br.units.c
    lines = br.excitations(start, count=2)

    def dirac(n, kappa):
        return c**2 / np.sqrt(1 + (c * (n - kappa + np.sqrt(kappa**2 - c**-2))) ** -2)

    assert lines.labels == ("2p 2P1/2", "2p 2P3/2")
    assert lines.energy == pytest.approx([dirac(2, 1) - dirac(1, 1), dirac(2, 2) - dirac(1, 1)], rel=1e-9)
    assert br.polarizability(start) == pytest.approx(4.5 * (1 - 28 / 27 / c**2), rel=1e-7)


def test_hydrogen_has_the_strengths_and_the_cross_section_of_the_nonrelativistic_limit(tmp_path):
    c, omega = 20 * br.units.c, np.array([0.6, 1.0])
    start, nu = ground(br.Atom("H", nucleus=br.Point(), c=c)), (2 * omega - 1) ** -0.5
    lines, spectrum = br.excitations(start, count=2), br.photoionization(start, omega)
    assert np.r_[lines.f_length, lines.f_velocity] == pytest.approx(2**13 / 3**10 * np.array([1, 2, 1, 2]), rel=1e-6)
    exact = (
        2**9 * np.pi**2 / (3 * c) / (2 * omega) ** 4 * np.exp(-4 * nu * np.arctan(1 / nu)) / -np.expm1(-2 * np.pi * nu)
    )
    assert spectrum.cross_section_mb * br.units.Mb == pytest.approx(exact, rel=1e-6)
    br.save(spectrum, tmp_path / "spectrum.h5")
    assert str(br.load(tmp_path / "spectrum.h5")) == str(spectrum)


@pytest.mark.parametrize(
    ("ion", "active", "gap"),
    [
        ("Li", None, 0.01),
        pytest.param("Na", None, 0.01, marks=pytest.mark.slow),
        pytest.param("N", "2p", 0.03, marks=pytest.mark.slow),
    ],
)
def test_the_sum_rule_and_the_gauges(ion, active, gap):
    start = ground(ion, active, basis=br.Basis(26, 7, 25.0))
    lines = br.excitations(start, count=None)
    assert [lines.f_length.sum(), lines.f_velocity.sum()] == pytest.approx([start.atom.electrons] * 2, rel=0.01)
    assert lines.physical.any() and lines.gauge_gap < gap
    if not active:
        omega = np.array([0, 0.03, 0.1j])
        over_roots = (lines.f_length / (lines.energy**2 - omega[:, None] ** 2).real).sum(1)
        assert br.polarizability(start, omega) == pytest.approx(over_roots, rel=1e-4)


def test_lithium_has_its_measured_resonance_line():
    """f = 0.747 (Morton 2003; recalled). Without core-valence correlation it is a percent higher."""
    lines = br.excitations(ground("Li"), count=2)
    assert (lines.labels, lines.J.tolist()) == (("2p 2P1/2", "2p 2P3/2"), [0.5, 1.5])
    assert lines.f_length == pytest.approx([0.747 / 3, 0.747 * 2 / 3], rel=0.02)
    assert lines.rate_per_s[0] == pytest.approx(lines.rate_per_s[1], rel=1e-3)


@pytest.mark.slow
def test_oxygen_keeps_ls_coupling_and_needs_its_polarized_orbitals():
    """Without the single excitations of the references the two f of 3s ³S are 0.032 and 0.053."""
    start = ground("O", "2p", basis=SMALL, J=2)
    lines = br.excitations(start, count=2, frozen="1s")
    assert (start.label, lines.labels) == ("2p4 3P2", ("2p3 3s 5S2", "2p3 3s 3S1"))
    assert lines.f_length[0] < 1e-5
    assert lines.f_length[1] == pytest.approx(lines.f_velocity[1], rel=0.05)


@pytest.mark.slow
def test_a_near_zero_mode_is_flagged():
    lines, warnings = told(br.excitations, ground("N", "2p", basis=SMALL), "M1", 3)
    assert lines.labels == ("2p3 2D3/2", "2p3 2D5/2", "2p3 2P1/2")
    assert lines.physical.tolist() == [False, False, True]
    assert "far from the CI energy" in warnings


@pytest.mark.slow
def test_unequal_gauges_are_flagged():
    lines, warnings = told(br.excitations, ground("Al", basis=SMALL), count=3)
    assert (lines.labels[2], lines.physical[2]) == ("3s2 4s 2S1/2", False)
    assert "4s 2S1/2 is far stronger in one gauge" in warnings


@pytest.mark.slow
def test_a_correlation_orbital_does_not_count_as_a_shell_of_the_series():
    assert quietly(br.excitations, ground("Li", "1s 2s 2p", basis=SMALL), count=1).labels == ("1s2 2p 2P1/2",)


def test_the_levels_of_the_ground_term(tmp_path):
    lower, upper = (ground("Ar13+", "2p", basis=br.Basis(30, 7, 3.0), J=J) for J in (None, "3/2"))
    line = told(br.excitations, lower, "M1", 1, "tda", "core")[0]
    assert (lower.J, upper.J, line.labels) == (0.5, 1.5, (upper.label,))
    assert line.energy[0] == pytest.approx(upper.energy - lower.energy, rel=1e-9)
    assert line.line_strength[0] == pytest.approx(4 / 3, rel=5e-3)  # of LS coupling
    br.save(upper, tmp_path / "upper.h5")
    assert str(br.load(tmp_path / "upper.h5")) == str(upper)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: br.ground_state("N", J=2.5), "has J = 3/2, not 5/2"),
        (lambda: br.ground_state("N", J=0.3), "multiple of 1/2"),
        (lambda: br.ground_state("N", "2s"), "open shell 2p"),
        (lambda: br.excitations(ground("Li"), frozen="2s"), "cannot be frozen"),
        (lambda: br.polarizability(ground("Li"), 0.3), "above the ionization threshold"),
        (lambda: br.polarizability(ground("B", "2p"), rank=2), "even rank"),
        (lambda: br.two_photon_lines(ground("Li")), "needs a reference of J=0"),
        (lambda: br.energy_breakdown(ground("Li")), "needs a reference of J=0"),
        (lambda: jax.grad(lambda w: br.polarizability(ground("Li"), w))(0.01), "without derivatives"),
    ],
)
def test_refusals(call, cause):
    with pytest.raises(br.InputError, match=cause):
        call()


@pytest.mark.parametrize(
    ("line", "key", "exact"),
    [
        ("lines H --method mcrrpa --count 1", "energy_hartree", 3 / 8),
        ("polarizability H --J 1/2", "alpha_au", 9 / 2),
        ("photoionization H --method tda", "cross_section_mb", 6.304 / 1.001 ** (8 / 3)),
    ],
)
def test_the_commands(line, key, exact, capsys, monkeypatch):
    monkeypatch.setattr(cli, "use_compilation_cache", lambda: None)
    assert cli.main([*line.split(), "--json"]) == 0
    (rows,) = (x for x in json.loads(capsys.readouterr().out).values() if isinstance(x, list) and x and key in x[0])
    assert rows[0][key] == pytest.approx(exact, rel=2e-4)
