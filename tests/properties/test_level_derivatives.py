"""JAX through `levels` and their properties, against differences of the plain calls and against exact slopes."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from common import quietly

import bspline_rpa as br

C, slow = br.units.c, pytest.mark.slow
SMALL, WIDE = br.Basis(30, 6, 5.0), br.Basis(32, 6, 15.0)
PLAIN = {"breit": False, "qed": False, "recoil": False}


def agrees(function, point, steps, tolerance):
    """Returns the Jacobian."""
    point = np.array(point, float)
    jacobian = quietly(jax.jacfwd(function), point)
    for i, step in enumerate(steps):
        above, below = (np.array(quietly(function, point + h * np.eye(len(point))[i])) for h in (step, -step))
        np.testing.assert_allclose(jacobian[:, i], (above - below) / (2 * step), rtol=tolerance)
    return jacobian


def caged(ion, x):
    return br.Atom(ion, Z=x[0], potential=lambda r: x[1] * (1 - jnp.exp(-4 * r * r)))


def hydrogenic(strength, method=None):
    atom = br.Atom("Ne9+", nucleus=br.Point(), c=1e4, potential=lambda r: strength * r / (1 + (r / 1e3) ** 2))
    return br.levels(atom, 4, method, **PLAIN, basis=br.Basis(40, 7, 5.0))


@pytest.mark.parametrize("method", [None, pytest.param(br.MCDF("1s 2s 2p"), marks=slow)], ids=["CI", "MCDF"])
def test_levels_that_cross_keep_their_own_slopes(method):
    """2s and 2p of a Coulomb field part with ⟨r⟩ = (3n² − l(l + 1))/2Z, whichever is listed first."""

    def energies(strength):
        found = hydrogenic(strength, method)
        return jnp.array([found[label].total_energy for label in ("1s 2S1/2", "2s 2S1/2", "2p 2P1/2")])

    np.testing.assert_allclose(quietly(jax.jacrev(energies), 1e-7), [0.15, 0.6, 0.5], rtol=1e-5)


def test_jit_and_vmap_pass_through_differences():
    def line(Z):
        atom = br.Atom(Z=Z, electrons=1, nucleus=br.Point(), c=1e5)
        return br.levels(atom, 2, **PLAIN)[1].energy

    Z = jnp.array([3.0, 7.25])
    values, slopes = jax.jit(jax.vmap(jax.value_and_grad(line)))(Z)
    np.testing.assert_allclose([values, slopes], [3 / 8 * Z**2, 3 / 4 * Z], rtol=1e-6)


@slow
def test_the_lifetime_of_2s_follows_its_two_photon_decay():
    """That rate goes as Z⁶."""

    def lifetime(Z):
        found = br.levels(br.Atom("C5+", Z=Z), 4, **PLAIN)
        return br.transitions(found).lifetime_s[found.labels.index("2s 2S1/2")]

    value, slope = quietly(jax.value_and_grad(lifetime), 6.0)
    assert slope / value == pytest.approx(-1, rel=2e-3)


def ion(Z):
    return br.levels(br.Atom("Ne9+", Z=Z), 2, basis=SMALL, **PLAIN)


@pytest.mark.parametrize(
    ("message", "call"),
    [
        ("Only first derivatives", jax.hessian(lambda Z: ion(Z).energy[1])),
        ("no 'ionization_energy'", jax.grad(lambda Z: ion(Z).ionization_energy)),
        ("no derivatives", jax.grad(lambda Z: br.sensitivities(ion(Z)).q[1])),
        ("no derivatives", jax.grad(lambda Z: br.c6(ion(Z)[0]))),
        ("no derivative by omega", jax.grad(lambda Z: br.polarizability(ion(Z)[0], Z / 100))),
    ],
)
def test_what_has_no_derivative_is_refused(message, call):
    with pytest.raises(br.InputError, match=message):
        call(10.0)


@slow
def test_mcdf_levels_of_one_symmetry_that_lie_close():
    """The two levels of J=2 in 1s3d are 1e-4 hartree apart, and their g factors tell how they mix."""

    def function(x):
        found = br.levels(br.Atom("C4+", Z=x[0], c=x[1], nucleus=br.Fermi(x[2])), 5, br.MCDF("1s 3d"), basis=WIDE)
        return jnp.r_[found.energy[1:], jnp.diff(found.energy[1:]), found.g_factor[np.flatnonzero(found.J == 2)]]

    agrees(function, [6, C, 2.5], [2e-3, 0.1], 1e-4)


@slow
def test_the_properties_of_mcdf_levels():
    def function(x):
        found = br.levels(br.Atom("Ar15+", Z=x[0], nucleus=br.Fermi(x[1])), 2, br.MCDF("2s 2p"), basis=SMALL)
        lines, hfs = br.transitions(found, 1), br.hyperfine(found[0], magnetization="ball")
        return jnp.r_[lines.rate_per_s, lines.gf_velocity, lines.lifetime_limit_s[1], hfs.a_mhz]

    agrees(function, [18, 3.4], [1e-3, 0.05], 1e-4)


@slow
def test_the_polarizability_of_an_open_shell():
    def function(x):
        return br.polarizability(br.levels(caged("Ar15+", x), 1, br.MCDF("2s 2p"), basis=SMALL), [0.0, 0.1])

    agrees(function, [18, 0.1], [1e-3, 0.01], 1e-4)


@slow
def test_reverse_mode_by_a_potential_under_jit():
    def line(x):
        return br.levels(caged("Ar15+", x), 2, br.MCDF("2s 2p"), basis=SMALL)["2P1/2"].energy

    point = np.array([18, 0.1])
    expected = [(quietly(line, point + h) - quietly(line, point - h)) / 2e-3 for h in 1e-3 * np.eye(2)]
    np.testing.assert_allclose(quietly(jax.jit(jax.grad(line)), point), expected, rtol=1e-5)


@slow
def test_the_levels_of_the_mcrrpa():
    def function(x):
        found = br.levels(caged("Ne8+", x), 3, br.MCRRPA(), basis=SMALL)
        own = br.polarizability(found[0]), br.photoionization(found[0], 50.0).cross_section_mb
        return jnp.r_[found.total_energy, br.hyperfine(found[1]).a_mhz, *own]

    agrees(function, [10, 0.1], [1e-3, 3e-3], 1e-4)


@slow
def test_one_electron_outside_a_correlated_core():
    def function(x):
        found = br.levels(br.Atom("C3+", c=x[0]), 3, basis=WIDE)
        return jnp.r_[found.energy[1:], br.transitions(found, 1).rate_per_s]

    agrees(function, [C], [0.5], 1e-3)


@slow
def test_two_electrons():
    def function(x):
        found = br.levels(br.Atom("Li+", Z=x[0]), 2, br.CI(l_max=1, extrapolate=False), basis=br.Basis(30, 6, 25.0))
        return jnp.r_[found.total_energy, br.hyperfine(found[1]).a_mhz]

    agrees(function, [3], [0.01], 1e-3)


FEW = br.CI("2s 2p", l_max=2, extrapolate=False)


@slow
def test_many_electrons():
    def function(x):
        found = br.levels(br.Atom("O3+", Z=x[0]), 2, FEW, basis=WIDE)
        return jnp.r_[found.total_energy, br.hyperfine(found[0], "df").a_mhz]

    agrees(function, [8], [0.02], 1e-3)


CENTRES, RAMP = np.linspace(0, 2, 8), np.linspace(0, 1, 8)


def in_gaussians(name, heights, scale=1.0):
    return br.Atom(name, potential=lambda r: jnp.exp(-((r[:, None] - CENTRES) ** 2)) @ heights * scale)


def properties(found, line):
    lines, last = br.transitions(found, 1), found[-1]
    alphas = br.polarizability(found[0], [0.05, 0.5j]), br.polarizability(last, 0.01, part="tensor")
    own = (
        br.hyperfine(found[0]).a_mhz,
        br.hyperfine(last).b_mhz_per_barn,
        lines.rate_per_s[line],
        lines.gf_velocity[line],
    )
    return jnp.r_[found.total_energy[0], found.energy[-1], last.g_factor, *own, *alphas, br.hyperfine(last).energy]


@slow
@pytest.mark.parametrize(
    ("name", "options", "line", "tolerance", "in_a"),
    [
        ("Be3+", {"select": {"1/2+": 1, "3/2-": 1}, **PLAIN}, 0, 1e-3, 1e-3),
        ("C3+", {"count": 3}, 1, 0.03, 0.15),
        ("O3+", {"count": 2, "method": FEW}, 0, 0.03, 0.15),
    ],
)
def test_reverse_mode_of_many_parameters_holds_sigma_and_says_so(name, options, line, tolerance, in_a):
    """Against differences of the whole calculation. A core's polarization is held too, which A feels most."""

    def function(heights, scale=1.0):
        return properties(br.levels(in_gaussians(name, heights, scale), basis=WIDE, **options), line)

    with pytest.warns(br.PhysicsWarning) as said:
        values, backward = jax.vjp(function, 0.1 * RAMP)
    assert any("hold Σ" in str(one.message) for one in said)
    forward = quietly(jax.jvp, function, (0.1 * RAMP,), (RAMP,))[1]
    exact = quietly(jax.jvp, functools.partial(function, RAMP), (0.1,), (1.0,))[1]
    assert (forward != exact).all()
    np.testing.assert_allclose(np.delete(forward, 3), np.delete(exact, 3), rtol=tolerance)
    np.testing.assert_allclose(forward[3], exact[3], rtol=in_a)
    np.testing.assert_allclose(quietly(backward, 1 / forward)[0] @ RAMP, len(values), rtol=1e-3)


@slow
def test_reverse_mode_passes_on_what_is_no_number():
    def root(heights):
        return jnp.sqrt(br.levels(in_gaussians("Be3+", heights), 1, basis=WIDE, **PLAIN).total_energy[0])

    assert np.isnan(quietly(jax.grad(root), 0 * RAMP)).all()


@slow
def test_without_external_orbitals_many_parameters_go_by_differences():
    def constant(heights, scale=1.0):
        method, atom = br.CI(external=0, l_max=1), in_gaussians("Li+", heights, scale)
        return br.hyperfine(br.levels(atom, None, method, select={"1+": 1}, basis=WIDE, **PLAIN)[0]).a_mhz

    expected = quietly(jax.grad(constant, 1), RAMP, 0.0)
    np.testing.assert_allclose(quietly(jax.grad(constant), 0 * RAMP) @ RAMP, expected, rtol=1e-2)


@slow
def test_reverse_mode_of_two_electrons_under_jit_and_beside_z():
    def constant(Z, heights, scale=1.0):
        atom = br.Atom("Li+", Z=Z, potential=lambda r: jnp.exp(-((r[:, None] - CENTRES) ** 2)) @ heights * scale)
        found = br.levels(atom, 2, br.CI(l_max=1, extrapolate=False), basis=br.Basis(30, 6, 25.0), **PLAIN)
        return br.hyperfine(found[1]).a_mhz

    by_Z, by_heights = quietly(jax.jit(jax.grad(constant, (0, 1))), 3.0, 0 * RAMP)
    np.testing.assert_allclose(
        [by_Z, by_heights @ RAMP], quietly(jax.grad(constant, (0, 2)), 3.0, RAMP, 0.0), rtol=3e-3
    )
