"""Valence states and matrix elements between them: other codes, identities, and operators that users define."""

import json
import math

import numpy as np
import pytest
from common import atom_of, rows

import bspline_rpa as br
from bspline_rpa import operators
from bspline_rpa._atom.shells import Shell
from bspline_rpa._basis.wigner import reduced_c
from bspline_rpa._mbpt import screening
from bspline_rpa._mbpt.core import core_of
from bspline_rpa._mbpt.core_polarization import Vertex
from bspline_rpa._mbpt.fields import vertices
from bspline_rpa._mbpt.screened import Screened, root_vertices
from bspline_rpa._mbpt.second_order import PairAmplitudes

E1, SMALL = operators.multipole("E1"), br.Basis(36, 7, 50.0)
OPERATORS = {"E1 length": E1, "E1 velocity": operators.multipole("E1", "velocity"), "weak": operators.weak()}
ISOTOPES = {"Na": 23, "Cs": 133, "Ra+": 225}  # for the weak charge


def each_row(name):
    cases = (
        pytest.param(row, id=" ".join(list(row.values())[:-1]), marks=() if row["ion"] == "Na" else pytest.mark.slow)
        for row in rows(name)
    )
    return pytest.mark.parametrize("row", list(cases))


@each_row("valence_energies")
def test_reference_energies(row):
    atom, expected = atom_of(row), float(row["value"])
    lowest = br.valence_state(atom, row["state"]).energy
    if row["level"] == "df":
        assert lowest == pytest.approx(expected, rel=1e-6)
    elif row["level"] == "brueckner":  # 4% of the correlation, not of the whole
        assert br.valence_state(atom, row["state"], "brueckner").energy - lowest == pytest.approx(
            expected - lowest, 0.04
        )
    else:
        assert br.valence_state(atom, row["state"], "brueckner").second_order_shift == pytest.approx(expected, rel=0.04)


@each_row("valence_matrix_elements")
def test_reference_matrix_elements(row):
    bra, ket = row["states"].split("|")
    atom = br.Atom(row["ion"], isotope=ISOTOPES[row["ion"]], nucleus=atom_of(row).nucleus)
    element = br.matrix_element(atom, bra, OPERATORS[row["operator"]], ket, row["level"])
    value = element.z_component * 1e11 if row["operator"] == "weak" else element.reduced
    assert abs(value) == pytest.approx(float(row["magnitude"]), rel=1e-4)


@pytest.mark.parametrize(
    ("ion", "bra", "name", "ket"),
    [
        ("Na", "3p3/2", "E1", "3s"),
        ("Na", "3s", "E1", "4p1/2"),
        ("Na", "3d5/2", "E2", "3s"),
        ("U89+", "2p3/2", "E1", "2s"),
        pytest.param("Ra+", "7p1/2", "E1", "7s", marks=pytest.mark.slow),
        pytest.param("Cu", "4p1/2", "E1", "4s", marks=pytest.mark.slow),
    ],
)
def test_core_polarization_makes_the_gauges_equal(ion, bra, name, ket):
    def gap(level):
        both = (br.matrix_element(ion, bra, operators.multipole(name, g), ket, level) for g in ("length", "velocity"))
        return abs(next(both).reduced / next(both).reduced - 1)

    assert gap("df+rpa") < 1e-6 < 1e-5 < gap("df")


def test_structure_radiation_and_normalization_restore_the_gauge():
    second_order = br.Correlation(screening=False)

    def gap(level):
        length, velocity = (
            br.matrix_element(
                "Na", "3p1/2", OPERATORS[name], "3s", level, correlation=second_order, basis=SMALL
            ).reduced
            for name in ("E1 length", "E1 velocity")
        )
        return abs(length / velocity - 1)

    assert gap("full") < 1e-4 < 1e-3 < gap("brueckner+rpa")


@pytest.mark.slow
def test_bare_roots_give_the_second_order_of_the_pairs():
    """Two routes to Σ: by modes of the core, and by coupled pairs."""
    core, shell = core_of(br.Atom("Li"), SMALL), Shell(2, 1)
    v, spectrum = core.orbital(shell), core.spectrum(shell.kappa)
    roots = [screening.core_roots(core, core.shells, rank) for rank in range(9)]
    bare = [one for each in roots for one in root_vertices(core, core.shells, shell, each) if one.weight < 0]
    by_roots = -Screened(core, shell, bare).at(v.energies[0])(np.eye(spectrum.positive)[0])
    by_pairs = sum(
        PairAmplitudes(core, core.shells, 9).self_energy(shell, v, spectrum.states[: spectrum.positive]).values()
    )
    assert by_roots[0] == pytest.approx(by_pairs[0], rel=1e-3)
    np.testing.assert_allclose(by_roots[:10], by_pairs[:10], rtol=3e-2)


@pytest.mark.parametrize("basis", [SMALL, br.Basis(37, 9, 50.0)])
def test_vertices_of_many_states_are_those_of_each(basis):
    """Many states go through the factorized modes, and one through the plain ones."""
    core = core_of(br.Atom("H"), basis)
    bras, kets = core.spectrum(2).states.values, core.spectrum(-1).states.values[:3]
    each = np.hstack([vertices(core.grid, 2, 2, bra[None], -1, kets) for bra in bras])
    np.testing.assert_allclose(vertices(core.grid, 2, 2, bras, -1, kets), each, rtol=0, atol=1e-13 * abs(each).max())


@pytest.mark.parametrize("operator", [operators.magnetic_hyperfine(), operators.weak(), operators.power(1)])
def test_the_static_response_is_the_limit_of_a_slow_one(operator):
    """At zero frequency the symmetry between X and Y, and that of the matrices, is put to use."""
    core, other = core_of(br.Atom("Li"), SMALL), 1 if operator.odd else 2
    static, slow = (
        Vertex(core, operator._build(core.atom, core.grid, 0.0), omega, True).matrices({(-1, other), (other, -1)})
        for omega in (0.0, 1e-9)
    )
    for pair, matrix in slow.items():
        np.testing.assert_allclose(static[pair][:9, :9], matrix[:9, :9], atol=1e-6 * abs(matrix[:9, :9]).max())


def test_the_states_on_the_nucleus_do_not_screen(monkeypatch):
    core, shell = core_of(br.Atom("Li"), br.Basis(60, 7, 40.0)), Shell(2, -1)

    def shift():
        roots = screening.core_roots.__wrapped__(core, core.shells, 1)
        sigma = Screened(core, shell, list(root_vertices(core, core.shells, shell, roots))).at(-0.2)
        return len(roots.omega), sigma(np.eye(core.spectrum(-1).positive)[1])[1]

    fewer, without = shift()
    monkeypatch.setattr(screening, "_HIGHEST", np.inf)
    more, whole = shift()
    assert fewer < more
    assert without == pytest.approx(whole, rel=1e-5)


def test_bare_roots_screen_nothing():
    core, shell = core_of(br.Atom("Li"), SMALL), Shell(2, 1)
    roots, vector = screening.core_roots(core, core.shells, 1), np.ones(core.spectrum(shell.kappa).positive)
    dressed, bare = (
        Screened(core, shell, list(root_vertices(core, core.shells, shell, one))).at(-0.1)(vector)
        for one in (roots, screening.bare_roots(roots))
    )
    assert abs(bare).max() < 1e-10 * abs(dressed).max()


@pytest.mark.slow
def test_the_screened_self_energy_tends_to_the_polarization_potential():
    """A distant electron is bound by −α⟨r⁻⁴⟩/2, with the RPA polarizability of the core."""
    n, l, alpha = 5, 4, br.polarizability(br.ground_state("Li+"))
    inverse_fourth = (3 * n**2 - l * (l + 1)) / (2 * n**5 * math.prod(l + x / 2 for x in range(-1, 4)))
    parts = br.valence_state("Li", "5g9/2", "full").breakdown.parts
    assert sum(parts.values()) - parts["lowest order"] == pytest.approx(-alpha / 2 * inverse_fourth, rel=1e-2)
    assert parts["screening"] / parts["correlation (2)"] > 0.05


@pytest.mark.parametrize(
    ("ion", "state", "measured"),  # binding energies in cm⁻¹, from the NIST Atomic Spectra Database
    [("Li", "2s", 43487.1), pytest.param("K", "4s", 35009.8, marks=pytest.mark.slow)],
)
def test_screening_brings_the_energy_closer_to_measurement(ion, state, measured):
    plain, screened = (-br.valence_state(ion, state, x).energy / br.units.inverse_cm for x in ("brueckner", "full"))
    assert abs(screened - measured) < abs(plain - measured) / 2


def test_full_conserves_the_number_of_electrons():
    count = br.matrix_element("Na", "3s", operators.power(0), "3s", "full", basis=SMALL)
    assert count.z_component == pytest.approx(1, abs=1e-10)
    assert count.breakdown.parts["normalization"] < -1e-3


@pytest.mark.parametrize(("operator", "phase"), [(E1, 1), (operators.electron_edm(), 1), (operators.weak(), -1)])
def test_exchanging_the_states(operator, phase):
    forth, back = (
        br.matrix_element("Li", a, operator, b, "full", basis=SMALL).reduced
        for a, b in [("2s", "2p1/2"), ("2p1/2", "2s")]
    )
    assert forth == pytest.approx(phase * back, rel=1e-7, abs=0)


def test_an_expectation_value_is_even_in_the_frequency():
    T = operators.magnetic_hyperfine()
    plus, minus = (br.matrix_element("Li", "2s", T, "2s", "full", omega=x, basis=SMALL).reduced for x in (0.5, -0.5))
    assert plus == pytest.approx(minus, rel=1e-8, abs=0)


def test_hydrogenic_elements():
    def z(bra, operator, ket):
        return br.matrix_element("H", bra, operator, ket).z_component

    assert z("2p1/2", operators.power(1), "2s") == pytest.approx(math.sqrt(3), rel=1e-4)
    assert z("2p3/2", E1, "1s") == pytest.approx(z("2p3/2", operators.power(1), "1s"), rel=1e-4)
    assert z("1s", operators.multipole("M1"), "1s") == pytest.approx(1, rel=1e-4)
    assert z("2p3/2", operators.multipole("M1"), "2p3/2") == pytest.approx(2, rel=1e-4)
    assert z("2p3/2", operators.power(2), "2p3/2") == pytest.approx(-30 / 5, rel=1e-4)
    inside = operators.potential(lambda r: r < 1.3, edges=[1.3])
    assert z("1s", inside, "1s") == pytest.approx(1 - math.exp(-2.6) * (1 + 2.6 + 2.6**2 / 2), rel=1e-4)


def test_the_electron_edm_against_the_field_of_the_nucleus():
    """Between states of one energy, 2icβγ₅p² equals (1 − β) Σ·E, which joins the small components by 2Z/r²."""
    atom = br.Atom("Ca19+", nucleus=br.Uniform(3.5))
    edge = math.sqrt(5 / 3) * 3.5 * br.units.fm

    def term(components, factor):
        return operators.Term(
            components, lambda a, b: factor * 2**0.5, lambda r: 20 * r / np.maximum(r, edge) ** 3, [edge]
        )

    field = operators.custom(0, True, [term("PP+QQ", 1), term("PP-QQ", -1)])
    found, expected = (br.matrix_element(atom, "2s", T, "2p1/2").reduced for T in (operators.electron_edm(), field))
    assert abs(found) == pytest.approx(abs(expected), rel=1e-3)


@pytest.mark.parametrize("level", ["df", "df+rpa", "full"])
def test_a_users_operator_gives_what_the_built_in_one_does(level):
    term = operators.Term("PQ+QP", lambda a, b: (a + b) * reduced_c(-a, 1, b), lambda r: r**-2.0)
    mine, built_in = (
        br.matrix_element("Li", "2p3/2", T, "2p1/2", level, omega=0.0, basis=SMALL).reduced
        for T in (operators.custom(1, False, [term]), operators.magnetic_hyperfine())
    )
    assert -mine / (2 * 1836.152673 * br.units.c) == pytest.approx(built_in, rel=1e-7, abs=0)


def test_core_polarization_is_the_derivative_of_the_orbital_energy():
    """A change of the nuclear radius is a scalar field, which the core answers self-consistently."""

    def atom(rms_fm):
        return br.Atom("Ar7+", nucleus=br.Uniform(rms_fm))

    edge = math.sqrt(5 / 3) * 30 * br.units.fm
    slope = operators.potential(lambda r: (r < edge) * 18 * 1.5 * (1 - (r / edge) ** 2) / edge / 30, edges=[edge])
    element = br.matrix_element(atom(30.0), "3p1/2", slope, "3p1/2")
    difference = (br.valence_state(atom(30.2), "3p1/2").energy - br.valence_state(atom(29.8), "3p1/2").energy) / 0.4
    assert element.z_component == pytest.approx(difference, rel=2e-3)
    assert abs(element.breakdown.parts["core polarization"]) > abs(element.breakdown.parts["lowest order"])


@pytest.mark.parametrize(("ion", "state"), [("Li", "2s"), ("Na", "3s")])
def test_the_relaxed_orbital_is_normalized_and_lies_lower(ion, state):
    frozen, relaxed = (br.valence_state(ion, state, relaxed=flag) for flag in (False, True))
    assert frozen.energy - 1e-3 < relaxed.energy < frozen.energy
    r = np.geomspace(1e-6, frozen.basis.radius, 4000)
    assert np.trapezoid((relaxed.orbital(r) ** 2).sum(0) * r, np.log(r)) == pytest.approx(1, rel=1e-8)


def test_tables_and_plots():
    pyplot = pytest.importorskip("matplotlib.pyplot")
    pyplot.switch_backend("agg")
    state, element = br.valence_state("Li", "2s", "brueckner"), br.matrix_element("Li", "2p1/2", E1, "2s")
    assert json.loads(state.to_json())["parts"][-1] == {"part": "total", "energy_hartree": pytest.approx(state.energy)}
    assert json.loads(element.to_json())["reduced"] == element.reduced
    r, P = state.plot().lines[0].get_data()
    assert np.trapezoid(P**2, r) == pytest.approx(1, rel=1e-3)
    assert element.plot().patches[-1].get_width() == pytest.approx(element.reduced)
    pyplot.close("all")


def lithium(operator, bra="2p1/2", ket="2s", **options):
    return br.matrix_element("Li", bra, operator, ket, **options)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: lithium("E1"), "bspline_rpa.operators"),
        (lambda: lithium(E1, "3s"), "does not connect"),
        (lambda: lithium(E1, "1s"), "lies in the core"),
        (lambda: lithium(E1, omega=math.inf), "finite"),
        (lambda: lithium(E1, omega=5.0), "ionizes the core"),
        (lambda: lithium(E1, level="df", relaxed=True), "relaxed core of its own"),
        (lambda: lithium(OPERATORS["E1 velocity"], omega=0), "length gauge"),
        (lambda: lithium(operators.potential(lambda r: 1j * r, 1)), "real, finite"),
        (lambda: lithium(operators.potential(lambda r: r[:5], 1)), "real, finite"),
        (lambda: br.matrix_element(br.Atom("H", nucleus=br.Point()), "2s", operators.weak(), "2p1/2"), "finite size"),
        (lambda: operators.multipole("E0"), "J = 0"),
        (lambda: operators.multipole("E1", "coulomb"), "gauge"),
        (lambda: operators.power(-1), "rank"),
        (lambda: operators.potential(2.0), "two functions"),
        (lambda: operators.potential(abs, edges=[-1.0]), "positive radii"),
        (lambda: operators.Term("PP", max, abs), "components"),
        (lambda: operators.custom(1, True, []), "one or more Term"),
        (lambda: br.Correlation(l_max=-1), "l_max"),
        (lambda: br.Correlation(extrapolate="no"), "extrapolate"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(br.InputError, match=message):
        call()
