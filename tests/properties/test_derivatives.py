import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from common import ground

import bspline_rpa as br
from bspline_rpa._mcdf import room

C = br.units.c


def of_ground(state, omega):
    fields = state.orbital_energies, state.occupations, state.mean_radii
    return jnp.array([state.energy, *(field["2p1/2"] for field in fields[:: 1 if state.active else 2])])


def of_lines(multipole="E1", **options):
    def read(state, omega):
        lines = br.excitations(state, multipole, 2, **options)
        return jnp.concatenate([lines.energy, lines.f_length, lines.f_velocity, lines.rate_per_s])

    return read


def of_polarizability(state, omega):
    return br.polarizability(state, [omega / 10, 1j * omega])


def of_spectrum(shell, **options):
    def read(state, omega):
        spectrum = br.photoionization(state, [omega, 1.2 * omega], **options)
        return jnp.concatenate([spectrum.cross_section_mb, spectrum.partial_mb[shell], spectrum.eta[shell]])

    return read


slow = pytest.mark.slow
CASES = {
    "ground": ("Kr32+", {"active": "2s 2p"}, of_ground, None),
    "ground with Breit": ("Kr26+", {"breit": True}, of_ground, None),
}
SLOW_CASES = {
    "lines": ("Kr32+", {"active": "2s 2p"}, of_lines(), None),
    "polarizability": ("Kr32+", {"active": "2s 2p"}, of_polarizability, 8.0),
    "photoionization": ("Kr34+", {}, of_spectrum("1s1/2"), 700.0),
    "magnetic lines with Breit": ("Kr26+", {"breit": True}, of_lines("M2"), None),
    "Tamm-Dancoff": ("Kr32+", {"active": "2s 2p"}, of_lines(method="tda", frozen="core"), None),
    "two active orbitals of one kappa": ("Kr32+", {"active": "2s 2p 3s"}, of_lines(), None),
    "four active electrons": ("Kr30+", {"active": "2s 2p"}, of_lines(), None),
    "velocity gauge among resonances": ("Kr26+", {}, of_spectrum("2p3/2", gauge="velocity"), 111.0),
    "measured threshold": ("Kr34+", {}, of_spectrum("1s1/2", thresholds={"1s": 630.0}), 700.0),
    "multiconfiguration continuum": ("Kr32+", {"active": "2s 2p"}, of_spectrum("2p1/2"), 190.0),
}


def central(function, point, i, step):
    def at(n):
        return np.array(function(point + n * step * np.eye(len(point))[i]))

    return (8 * (at(1) - at(-1)) - (at(2) - at(-2))) / (12 * step)


@pytest.mark.slow
@pytest.mark.parametrize("name", [*CASES, *(pytest.param(name, marks=slow) for name in SLOW_CASES)])
def test_against_central_differences(name):
    ion, options, read, omega = (CASES | SLOW_CASES)[name]

    def function(x):
        return read(br.ground_state(br.Atom(ion, Z=x[0], c=x[1], nucleus=br.Fermi(x[2])), **options), x[3])

    point = np.array([36.0, C, 4.2, omega or 0.0])
    jacobian, noise = jax.jacfwd(function)(point), 1e-11 * abs(function(point))  # the round-off of a difference
    for i, step in enumerate([2e-4, 0.02, 0.3, *[1e-5 * point[3]] * bool(omega)]):
        expected = central(function, point, i, step)
        assert (abs(jacobian[:, i] - expected) <= 1e-5 * abs(expected) + noise).all(), (jacobian[:, i], expected)


@slow
def test_the_continuum_with_a_correlation_orbital():
    """The limit that docs/derivatives.md states. The second energy lies on the flank of a resonance."""

    def function(Z):
        return of_spectrum("2s1/2")(br.ground_state(br.Atom("Kr32+", Z=Z[0]), "2s 2p 3s"), 190.0)

    point = np.array([36.0])
    np.testing.assert_allclose(jax.jacfwd(function)(point)[:, 0], central(function, point, 0, 1e-4), rtol=3e-4)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("ion", "state", "level", "magnetization"),
    [
        ("Kr35+", "2p3/2", "df", "point"),
        pytest.param("Kr33+", "2s", "df+rpa", "ball", marks=slow),
        ("Kr33+", "2p1/2", "df", "outside"),
        pytest.param("Kr25+", "3p3/2", "df+rpa", "point", marks=slow),
    ],
)
def test_hyperfine_against_central_differences(ion, state, level, magnetization):
    def function(x):
        atom = br.Atom(ion, Z=x[0], c=x[1], nucleus=br.Fermi(x[2]))
        hfs = br.hyperfine(atom, state, level, 0.7, magnetization)
        return jnp.array([hfs.a_mhz, hfs.b_mhz_per_barn, hfs.energy])

    point = np.array([36.0, C, 4.2])
    jacobian, noise = jax.jacfwd(function)(point), 1e-11 * abs(function(point))
    for i, step in enumerate([1e-2, 0.1, 0.1]):
        expected = central(function, point, i, step)
        assert (abs(jacobian[:, i] - expected) <= 1e-5 * abs(expected) + noise).all(), (jacobian[:, i], expected)
    assert (abs(jax.jacrev(function)(point) - jacobian) <= 1e-6 * abs(jacobian) + noise[:, None]).all()


def test_the_hyperfine_constant_of_hydrogen_goes_as_z_cubed():
    def constant(Z):
        return br.hyperfine(br.Atom(Z=Z, electrons=1, nucleus=br.Point()), "1s", "df").a_mhz

    gamma = np.sqrt(1 - (30 / C) ** 2)  # A ∝ Z³/(γ(2γ − 1))
    expected = 3 + (1 - gamma**2) * (1 / gamma**2 + 2 / (gamma * (2 * gamma - 1)))
    assert 30 * jax.grad(constant)(30.0) / constant(30.0) == pytest.approx(expected, rel=6e-5)  # as good as A itself


@pytest.mark.slow
def test_the_fine_structure_of_beryllium():
    """The splitting of 2s2p ³P is 2e-5 hartree, and goes as α²."""

    def function(x):
        state = br.ground_state(br.Atom("Be", c=C / x[0] ** 0.5), "2s 2p")
        triplets = [br.excitations(state, multipole, 1).energy[0] for multipole in ("M0", "M2")]
        lines = br.excitations(state, "E2", 4)
        return jnp.array([triplets[1] - triplets[0], *lines.energy, *lines.rate_per_s])

    found = jax.jacfwd(function)(np.ones(1))[:, 0]
    for part, step in ((slice(5), 0.3), (slice(5, None), 0.04)):  # energies are linear in α², and rates are not
        np.testing.assert_allclose(found[part], central(function, np.ones(1), 0, step)[part], rtol=1e-5)
    assert found[0] == pytest.approx(float(function([1.0])[0]), rel=2e-3)


def test_the_slope_by_z_is_the_nuclear_attraction():
    """Hellmann and Feynman, with a point nucleus."""
    r, state = np.geomspace(1e-8, 20, 4000), br.ground_state(br.Atom("He", nucleus=br.Point()))
    attraction = -2 * np.trapezoid((state.orbitals(r)["1s1/2"] ** 2).sum(0), np.log(r))
    slope = jax.grad(lambda Z: br.ground_state(br.Atom(Z=Z, electrons=2, nucleus=br.Point())).energy)(2.0)
    assert slope == pytest.approx(attraction, rel=1e-8)


def test_sensitivities_are_these_derivatives():
    def energy(x):
        state = br.ground_state(br.Atom("Xe52+", c=C / np.sqrt(1 + x[0]), nucleus=br.Uniform(np.sqrt(x[1]))))
        return br.excitations(state, count=2).energy

    point = np.array([0.0, 23.0])
    found = br.sensitivities(br.ground_state(br.Atom("Xe52+", nucleus=br.Uniform(np.sqrt(23)))), count=2)
    np.testing.assert_allclose(found.q, central(energy, point, 0, 1e-3), rtol=1e-5)
    np.testing.assert_allclose(found.field_shift, central(energy, point, 1, 0.5), rtol=1e-5)
    np.testing.assert_allclose(found.K * found.energy, 2 * found.q)
    assert np.isnan(br.sensitivities(ground(br.Atom("He", nucleus=br.Point())), count=1).field_shift).all()


def strength(Z, c=C):
    return br.excitations(br.ground_state(br.Atom(Z=Z, electrons=2, c=c)), count=2).f_length[1]


def test_vmap_gives_the_plain_values():
    Z = jnp.array([2.0, 10.0, 10.25])
    np.testing.assert_allclose(jax.jit(jax.vmap(strength))(Z), [strength(float(z)) for z in Z], rtol=1e-9)


@slow
def test_jit_vmap_and_grad_compose():
    Z = jnp.array([2.0, 10.0, 10.25])
    plain = [strength(float(z)) for z in Z]
    values, slopes = jax.jit(jax.vmap(jax.value_and_grad(strength, (0, 1)), (0, None)))(Z, C)
    np.testing.assert_allclose(values, plain, rtol=1e-9)
    np.testing.assert_allclose([x[1] for x in slopes], jax.jacfwd(strength, (0, 1))(10.0, C), rtol=1e-6)


@pytest.mark.slow
def test_the_frequency_alone_is_traced():
    omega, state = jnp.array([0.1, 0.3]), ground("He")
    mapped = jax.jit(jax.vmap(jax.grad(br.polarizability, 1), (None, 0)))(state, omega)
    np.testing.assert_allclose(jax.jacrev(lambda w: br.polarizability(state, w))(omega), np.diag(mapped), rtol=1e-6)
    spectrum = jax.jit(lambda w: br.photoionization(state, w))(jnp.array([0.5, 1.5]))
    np.testing.assert_allclose(spectrum.cross_section_mb, br.photoionization(state, [0.5, 1.5]).cross_section_mb)
    assert jax.grad(lambda w: br.photoionization(state, w).cross_section_mb[0])(0.5) == 0


def test_plain_calls_run_inside_jit():
    found = jax.jit(lambda x: x * br.excitations(br.ground_state("He"), count=1).energy)(2.0)
    np.testing.assert_allclose(found, 2 * br.excitations(ground("He"), count=1).energy)


@pytest.mark.slow
def test_labels_can_be_read_under_grad():
    def singlet(c):
        lines = br.excitations(br.ground_state(br.Atom("Ne8+", c=c)), count=2)
        return lines.energy[lines.labels.index("1s2p 1P1")]

    assert jax.grad(singlet)(C) == pytest.approx(-2 * br.sensitivities(ground("Ne8+"), count=2).q[1] / C)
    with pytest.raises(br.InputError, match="no 'labels' here"):
        jax.jit(singlet)(C)


@pytest.mark.parametrize(("Z", "message"), [(np.nan, "positive, finite"), (0.8, "not bound|did not converge")])
def test_a_failure_under_jit_is_loud(Z, message):
    with pytest.raises(Exception, match=message):
        jax.jit(lambda Z: br.ground_state(br.Atom(Z=Z, electrons=2)).energy)(Z).block_until_ready()


@pytest.mark.parametrize(
    ("message", "call"),
    [
        (
            "Only first and second",
            lambda: jax.jacfwd(jax.hessian(lambda Z: br.ground_state(br.Atom(Z=Z, electrons=2)).energy))(2.0),
        ),
        ("Only first derivatives", lambda: jax.hessian(lambda c: br.hyperfine(br.Atom("H", c=c), "1s").a_mhz)(C)),
        ("no derivatives", lambda: jax.grad(lambda c: br.c6(br.ground_state(br.Atom("He", c=c))))(C)),
        (
            "frozen core",
            lambda: jax.grad(lambda c: br.hyperfine(br.Atom("Li", c=c), "2s", "df", relaxed=True).a_mhz)(C),
        ),
        ("no derivatives", lambda: jax.grad(lambda c: br.valence_state(br.Atom("Li", c=c), "2s").energy)(C)),
        ("leaves the ion open", lambda: jax.jit(lambda Z: br.ground_state(br.Atom(Z=Z)).energy)(2.0)),
        ("no 'breit_first", lambda: jax.grad(lambda c: br.ground_state(br.Atom("He", c=c)).breit_first_order)(C)),
        ("no derivative by g_factor", lambda: jax.grad(lambda g: br.hyperfine("H", "1s", g_factor=g).a_mhz)(2.0)),
    ],
)
def test_what_has_no_derivative_is_refused(message, call):
    with pytest.raises(br.InputError, match=message):
        call()


SMALL = br.Basis(30, 6, 6.0)


def of_neon(x, read):
    return read(br.ground_state(br.Atom("Ne6+", Z=x[0], c=x[1]), "2s 2p", basis=SMALL), x[2])


SECOND = {
    "energy": lambda state, _: state.energy,
    "line": lambda state, _: br.excitations(state, count=2).energy[0],
    "strength": lambda state, _: br.excitations(state, count=2).f_velocity[1],
    "polarizability": br.polarizability,
}


@pytest.mark.parametrize("name", SECOND)
@pytest.mark.slow
def test_second_derivatives_against_differences_of_the_first(name):
    function, point = functools.partial(of_neon, read=SECOND[name]), np.array([10.0, 40.0, 0.3])
    found = jax.hessian(function)(point)
    for i, step in enumerate([1e-2, 0.2, 2e-3][: 2 + (name == "polarizability")]):
        np.testing.assert_allclose(found[i], central(jax.grad(function), point, i, step), rtol=1e-5, atol=1e-12)


def test_grad_of_grad_gives_the_curvature_in_z():
    """Two electrons have E = −Z² + 5Z/8 − 0.111 − 0.001/Z ... in the Hartree-Fock limit."""

    def energy(Z):
        return br.ground_state(br.Atom(Z=Z, electrons=2, nucleus=br.Point(), c=1e5)).energy

    assert jax.grad(jax.grad(energy))(10.0) == pytest.approx(-2, abs=1e-5)


def test_the_skin_of_the_nucleus():
    def energy(x):
        return br.ground_state(br.Atom("U90+", nucleus=br.Fermi(*x))).energy

    point = np.array([5.8, 2.3])
    np.testing.assert_allclose(jax.grad(energy)(point), [central(energy, point, i, 0.02) for i in (0, 1)], rtol=1e-5)


@slow
def test_under_jit_only_the_search_and_its_solvers_leave_the_compiled_code():
    """Z = 1.9 needs a wider box, with more intervals than the plain atom has, and must fit its shapes all the same."""

    def alpha(Z):
        return br.polarizability(br.ground_state(br.Atom(Z=Z, electrons=2)), 0.7)

    compiled = jax.jit(jax.grad(alpha))
    assert compiled.lower(2.0).as_text().count("dot_general") > 20
    for Z in (2.0, 1.9):
        assert float(compiled(Z)) == pytest.approx(float(jax.grad(alpha)(Z)), rel=1e-5)


@slow
def test_numpy_and_xla_give_the_same_derivatives():
    def function(x, device):
        return br.excitations(
            br.ground_state(br.Atom("Ne8+", Z=x[0], c=x[1]), basis=SMALL), count=2, device=device
        ).f_length[1]

    point = np.array([10.0, C])
    np.testing.assert_allclose(jax.grad(function)(point, "cpu:1"), jax.grad(function)(point, None), rtol=1e-7)


@slow
@pytest.mark.filterwarnings("ignore:.*weakly occupied")
def test_a_space_that_is_solved_by_iteration(monkeypatch):
    def function(x):
        state = br.ground_state(br.Atom("Ne6+", Z=x[0]), "2s 2p 3s 3p", basis=SMALL)
        return jnp.array([*br.excitations(state, count=2).f_length, br.polarizability(state)])

    expected = jax.jacfwd(function)(np.array([10.0]))
    monkeypatch.setattr(room, "DENSE_STATES", 0)
    np.testing.assert_allclose(jax.jacfwd(function)(np.array([10.0])), expected, rtol=1e-5)
