"""A further potential, against exact limits, and its gradients against central differences."""

import contextlib
import json
import pickle

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.optimize
import scipy.special
from common import ground

import bspline_rpa as br
from bspline_rpa._tools import cli

PLAIN = {"nucleus": br.Point(), "c": 1e5}


def shell(r, depth=0.3, centre=3.0):
    return -depth * jnp.exp(-((r - centre) ** 2))


@pytest.mark.slow
@pytest.mark.parametrize("constant", [-0.7, 3.0])
def test_a_constant_shifts_the_energy_and_no_line(constant):
    plain, shifted = ground("Be", "2s 2p"), br.ground_state(br.Atom("Be", potential=lambda r: constant), "2s 2p")
    assert shifted.energy - plain.energy == pytest.approx(4 * constant, abs=1e-10)
    before, after = (br.excitations(state, count=3) for state in (plain, shifted))
    assert after.labels == before.labels
    np.testing.assert_allclose([*after.energy, after.threshold], [*before.energy, before.threshold], atol=1e-9)
    np.testing.assert_allclose(after.f_length, before.f_length, rtol=1e-6)


def test_a_constant_changes_neither_the_continuum_nor_a_valence_electron():
    helium, lithium = (br.Atom(name, potential=lambda r: 2.0) for name in ("He", "Li"))
    spectra = (br.photoionization(state, [1.2]) for state in (ground("He"), br.ground_state(helium)))
    assert next(spectra).cross_section_mb == pytest.approx(next(spectra).cross_section_mb, rel=1e-7)
    plain, shifted = br.hyperfine("Li", "2s", "df+rpa"), br.hyperfine(lithium, "2s", "df+rpa")
    assert (shifted.a_mhz, shifted.energy - 2) == pytest.approx((plain.a_mhz, plain.energy), rel=1e-8)


def test_a_coulomb_potential_is_more_nuclear_charge():
    more = br.ground_state(br.Atom("Be", potential=lambda r: -0.25 / r, **PLAIN), "2s 2p")
    expected = br.ground_state(br.Atom("Be", Z=4.25, **PLAIN), "2s 2p")
    assert more.energy == pytest.approx(expected.energy, rel=1e-10)
    assert br.excitations(more, count=1).threshold == pytest.approx(br.excitations(expected, count=1).threshold)


def test_hydrogen_in_a_harmonic_trap():
    """P = r exp(−r − ωr²/2) is exact for V = −1/r + ωr + ω²r²/2, with E = 3ω/2 − 1/2."""
    state = br.valence_state(br.Atom("H", potential=lambda r: 0.3 * r + 0.045 * r**2, **PLAIN), "1s")
    assert state.energy == pytest.approx(0.45 - 0.5, abs=1e-8)


def test_a_square_well_against_matched_coulomb_functions():
    depth, radius = 0.4, 2.0

    def slope(energy, function):
        k, h = np.sqrt(-2 * energy), 1e-5
        wave = [r * np.exp(-k * r) * function(1 - 1 / k, 2, 2 * k * r) for r in (radius - h, radius, radius + h)]
        return (wave[2] - wave[0]) / (2 * h * wave[1])

    exact = scipy.optimize.brentq(
        lambda e: slope(e + depth, scipy.special.hyp1f1) - slope(e, scipy.special.hyperu), -0.9, -0.7
    )
    found = br.valence_state(br.Atom("H", potential=lambda r: jnp.where(r < radius, -depth, 0.0), **PLAIN), "1s")
    assert found.energy == pytest.approx(exact, abs=5e-5)  # the mesh places a step to within 0.02% of its radius


def test_the_command_screens_the_nucleus_and_digs_a_well(capsys, monkeypatch):
    def energy(*options):
        assert cli.main(["hyperfine", "H", "1s", "--nucleus", "point", "--c", "1e5", "--json", *options]) == 0
        return json.loads(capsys.readouterr().out)["energy_hartree"]

    monkeypatch.setattr(cli, "use_compilation_cache", lambda: None)
    x = 1 / 50  # perturbation theory for Yukawa's potential
    assert energy("--debye-length", "50") == pytest.approx(
        -0.5 + x - 0.75 * x**2 + 0.5 * x**3 - 11 / 16 * x**4, abs=1e-8
    )
    assert energy("--well", "0.2", "0", "30") == pytest.approx(-0.7, abs=1e-8)
    assert cli.main(["ground", "He", "--well", "1", "3", "2"]) == 2
    assert "inner < outer" in capsys.readouterr().err


def test_gauges_agree_in_a_well_and_the_box_holds_it():
    spectrum = br.photoionization(br.ground_state(br.Atom("He", potential=lambda r: shell(r, 0.3, 14.0))), [1.0, 1.3])
    assert spectrum.gauge_gap < 1e-4
    assert spectrum.basis.radius * 0.55 > 17
    assert (
        abs(spectrum.cross_section_mb / br.photoionization(ground("He"), [1.0, 1.3]).cross_section_mb - 1).max() > 0.1
    )


def test_the_continuum_says_that_a_potential_does_not_die_away():
    state = br.ground_state(br.Atom("He", potential=lambda r: -2 * jnp.expm1(-r / 20) / r))
    with pytest.raises(br.InputError, match="does not die away"):
        br.photoionization(state, [1.2])


def test_it_is_kept_as_numbers(tmp_path):
    lines = br.excitations(br.ground_state(atom := br.Atom("He", potential=shell)), count=1)
    br.save(lines, tmp_path / "lines.h5")
    loaded = br.load(tmp_path / "lines.h5")
    assert loaded.ground.atom == atom == pickle.loads(pickle.dumps(atom)) != br.Atom("He")
    np.testing.assert_allclose(loaded.ground.atom.potential(r := np.geomspace(1e-3, 9, 50)), shell(r), atol=1e-10)
    assert br.polarizability(loaded.ground) == pytest.approx(br.polarizability(lines.ground))
    assert "further potential" in str(loaded)


@pytest.mark.parametrize(
    ("message", "potential"),
    [
        ("must be a function", 0.3),
        ("one real number for each", lambda r: r[:5]),
        ("one real number for each", lambda r: 1j * r),
        ("not finite near 2 bohr", lambda r: jnp.sqrt(2 - r)),
        ("lifts negative energies", lambda r: r**4),
    ],
)
def test_a_bad_potential_names_its_cause(message, potential):
    with pytest.raises(br.InputError, match=message):
        br.ground_state(br.Atom("He", potential=potential))


BASIS, FINE = br.Basis(50, 8, 24.0), br.Basis(80, 8, 24.0)
READ = {
    "line": lambda atom: br.excitations(br.ground_state(atom("He"), basis=BASIS), count=2).f_length[1],
    "threshold": lambda atom: br.excitations(br.ground_state(atom("He"), basis=BASIS), count=2).threshold,
    "polarizability": lambda atom: br.polarizability(br.ground_state(atom("Be"), "2s 2p", basis=BASIS), 0.1),
    "cross section": lambda atom: br.photoionization(br.ground_state(atom("He"), basis=FINE), 1.1).cross_section_mb[0],
    "hyperfine": lambda atom: br.hyperfine(atom("Li"), "2s", "df+rpa", basis=BASIS).a_mhz,
}


def function_of(name):
    return lambda x: READ[name](lambda ion: br.Atom(ion, potential=lambda r: shell(r, x[0], x[1]) + x[2]))


@pytest.mark.slow
@pytest.mark.parametrize("name", ["line", *(pytest.param(name, marks=pytest.mark.slow) for name in list(READ)[1:])])
def test_gradients_reach_what_the_potential_closes_over(name):
    function, point, h = function_of(name), np.array([0.2, 3.0, 0.1]), 2e-4
    expected = [(function(point + step) - function(point - step)) / (2 * h) for step in h * np.eye(3)[:2]]
    np.testing.assert_allclose(jax.grad(function)(point), [*expected, 0], rtol=1e-5, atol=1e-6 * abs(expected[0]))


@pytest.mark.slow
def test_under_jit():
    def energy(x):
        return br.ground_state(br.Atom("He", potential=lambda r: shell(r, *x))).energy

    point = jnp.array([0.2, 1.5])
    np.testing.assert_allclose(jax.jit(jax.grad(energy))(point), jax.grad(energy)(point), rtol=1e-5)


def slope_and_difference(potential, transform=jax.grad, h=1e-3):
    def energy(a):
        return br.ground_state(br.Atom("He", potential=lambda r: potential(r, a))).energy

    return float(transform(energy)(1.3)), (energy(1.3 + h) - energy(1.3 - h)) / (2 * h)


SMOOTH = {
    "Woods-Saxon": lambda r, a: -0.1 / (1 + jnp.exp((r - a) / 0.3)),
    "Pöschl-Teller": lambda r, a: -0.1 / jnp.cosh(a * r) ** 2,
    "a quotient of two overflows": lambda r, a: -0.1 * jnp.exp((r - a) / 0.1) / (1 + jnp.exp((r - a) / 0.1)),
    "a root of an underflow": lambda r, a: -0.1 * jnp.sqrt(jnp.exp(-a * r * r)),
    "a branch that is NaN": lambda r, a: jnp.where(r < a, -0.1 * (a - r) ** 1.5, 0.0),
    "two branches that meet": lambda r, a: jnp.where(r < a, -0.05 * (3 - r * r / a**2) / a, -0.1 / r),
    "a step that stays": lambda r, a: -0.1 * a * (r < 2),
}


@pytest.mark.parametrize("transform", [jax.grad, pytest.param(jax.jacfwd, marks=pytest.mark.slow)])
@pytest.mark.parametrize("name", SMOOTH)
def test_slopes_survive_an_overflow_and_a_kink(name, transform):
    slope, difference = slope_and_difference(SMOOTH[name], transform)
    assert slope == pytest.approx(difference, rel=1e-5)


def test_a_potential_keeps_its_limit_where_it_overflows():
    assert br.Atom("He", potential=lambda r: SMOOTH["a quotient of two overflows"](r, 1.3)).potential.limit == -0.1


STEPS = {
    "comparison": lambda r, a: -0.302 * ((a <= r) & (r < a + 1.9)),
    "heaviside": lambda r, a: -0.1 * jnp.heaviside(a - r, 0.5),
    "sign": lambda r, a: -0.1 * jnp.sign(a - r),
    "cut-off": lambda r, a: jnp.where(r < a, -0.1 * a * jnp.exp(-r), 0.0),
    "a table": lambda r, a: jnp.array([-0.3, 0.0])[jnp.searchsorted(jnp.array([a]), r)],
    "in a loop": lambda r, a: jax.lax.map(lambda x: jnp.where(x < a, -0.3, 0.0), r),
    "several": lambda r, a: -0.1 * (r[:, None] < a * jnp.array([1.0, 2.0])).sum(1),
}


@pytest.mark.parametrize("name", STEPS)
def test_a_step_that_moves_is_refused(name):
    with pytest.raises(br.InputError, match=r"step at 1\.3 bohr"):
        slope_and_difference(STEPS[name])


@pytest.mark.slow
def test_under_jit_a_step_is_refused_only_if_the_derivative_moves_it():
    def energy(depth, a):
        return br.ground_state(br.Atom("He", potential=lambda r: -depth * (r < a)), basis=BASIS).energy

    np.testing.assert_allclose(jax.jit(jax.grad(energy))(0.1, 1.3), jax.grad(energy)(0.1, 1.3), rtol=1e-6)
    with pytest.raises(Exception, match=r"step at 1\.3 bohr"):
        jax.block_until_ready(jax.jit(jax.grad(energy, 1))(0.1, 1.3))
    with contextlib.suppress(Exception):  # JAX would raise it once more at the exit
        jax.effects_barrier()


def test_a_kink_that_moves_has_a_first_derivative_and_no_second():
    def watson(r, a):
        return -0.3 / jnp.maximum(r, a)

    slope, difference = slope_and_difference(watson)
    assert slope == pytest.approx(difference, rel=1e-3)  # the mesh rounds the kink
    with pytest.raises(br.InputError, match=r"step at 1\.3 bohr"):
        slope_and_difference(watson, jax.hessian)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["Pöschl-Teller", "two branches that meet"])
def test_second_derivatives_where_the_slope_is_continuous(name):
    def energy(a):
        return br.ground_state(br.Atom("He", potential=lambda r: SMOOTH[name](r, a)), basis=BASIS).energy

    difference = (jax.grad(energy)(1.31) - jax.grad(energy)(1.29)) / 0.02
    np.testing.assert_allclose(jax.hessian(energy)(1.3), difference, rtol=1e-3)


def test_a_potential_that_branches_in_python_is_differentiated_with_a_warning():
    with pytest.warns(br.PhysicsWarning, match="cannot trace"):
        slope, difference = slope_and_difference(lambda r, a: a * np.exp(-r) if a > 0 else 0.0)
    assert slope == pytest.approx(difference, rel=1e-5)
