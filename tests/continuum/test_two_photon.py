import jax
import numpy as np
import pytest
import scipy.integrate
import scipy.linalg
from common import ground, grouped, quietly
from oracle import inside, tiny_basis

import bspline_rpa as br
from bspline_rpa._basis.operators import scalar_potential
from bspline_rpa._continuum import two_photon_response
from bspline_rpa._mcdf.two_photon_tables import DIPOLE, FINAL
from bspline_rpa._response import second_order
from bspline_rpa._response.problem import Problem
from bspline_rpa._response.second_order import second_order_source, skeleton


@pytest.mark.parametrize("phase", [1, 1j], ids=["real", "imaginary"])
@pytest.mark.slow
def test_the_source_is_the_third_derivative_of_the_energy(phase):
    """Along a first-order vector x, with the field, twice, and once along any y of J = 0 or 2."""
    solution, random = br.ground_state("Ar8+", basis=br.Basis(24, 6, 3.0))._solution, np.random.default_rng(2)
    (oracle, chosen), r, ci = tiny_basis(solution), solution.model.grid.r[:, None], np.ones(1)
    first, *finals = problems = [Problem(solution, symmetry) for symmetry in (DIPOLE, *FINAL)]
    x, *ys = (inside(problem, chosen) * random.standard_normal(len(problem.metric)) for problem in problems)
    # For an imaginary x the field must be switched off: a real one is out of phase with it.
    z, u, v = (phase == 1) * r, 2 * x[:, None] * (phase == 1), 2 * x[:, None] * (phase == 1j)
    sources, _ = second_order_source(first, finals, [scalar_potential(1, z)], u, v)
    odd, step = oracle.displacement(first, chosen, ci, x)
    for final, y, (f, _) in zip(finals, ys, sources, strict=True):
        even, probe = oracle.displacement(final, chosen, ci, y)
        directions = [np.concatenate(parts, axis=-1) for parts in zip(odd, even, strict=True)]

        def energy(a, b, directions=directions, probe=probe):
            moved = jax.numpy.concatenate([phase * a * step, b * probe])
            return oracle.displaced(ci, directions, moved, a * oracle.multipole(1, 0, z)[..., 0])

        third = jax.jit(jax.jacfwd(jax.jacfwd(jax.jacfwd(energy, 1))))(0.0, 0.0)
        assert f[:, 0] @ y == pytest.approx(float(third) / 4 * (phase**2).real, rel=1e-7)


@pytest.mark.parametrize(
    ("ion", "breit"), [("He", False), ("Ne", False), pytest.param("Ar", False, marks=pytest.mark.slow), ("Ne8+", True)]
)
@pytest.mark.slow
def test_gauges_agree_over_the_whole_range(ion, breit):
    """From two-photon autoionization between the fine-structure thresholds to just under the one-photon threshold."""
    state = ground(ion, breit=breit)
    omega = -max(state.orbital_energies.values()) * np.array([0.501, 0.6, 0.8, 0.9, 0.97, 0.995, 0.9999])
    length, velocity = (br.two_photon_ionization(state, omega, gauge) for gauge in ("length", "velocity"))
    np.testing.assert_allclose(velocity.linear_cm4s, length.linear_cm4s, rtol=1e-3)
    np.testing.assert_allclose(velocity.circular_cm4s, length.circular_cm4s, rtol=1e-3)
    np.testing.assert_allclose(sum(length.partial_linear_cm4s.values()), length.linear_cm4s)


@pytest.mark.parametrize("gauge", ["length", "velocity"])
@pytest.mark.slow
def test_many_energies_give_what_each_does_alone(gauge, monkeypatch):
    """The source is worked out at a few of them only. Many intermediate resonances lie in this range."""
    state, sizes = ground("He", basis=br.Basis(90, 10, 57.0)), []
    omega = np.random.default_rng(1).uniform(0.46, 0.911, 300)
    monkeypatch.setattr(
        two_photon_response, "skeleton", lambda x: (sizes.append(len((found := skeleton(x))[0])), found)[1]
    )
    many = quietly(br.two_photon_ionization, state, omega, gauge)
    monkeypatch.setattr(two_photon_response, "skeleton", lambda x: (np.arange(x.shape[1]), np.eye(x.shape[1])))
    each = quietly(br.two_photon_ionization, state, omega, gauge)
    assert sizes[0] < 60
    np.testing.assert_allclose(many.linear_cm4s, each.linear_cm4s, rtol=1e-5)


def hydrogen(omega):
    """Dalgarno and Lewis on a grid: the amplitudes of z·z from 1s into outgoing s and d waves."""
    import mpmath

    h, k = 0.01, np.sqrt(4 * omega - 1)
    r = h * np.arange(1, 8000)
    bands = np.array([-0.5 / h**2 + 0 * r, 1 / h**2 + 1 / r**2 - 1 / r + 0.5 - omega, -0.5 / h**2 + 0 * r])
    response, amplitudes = scipy.linalg.solve_banded((1, 1), bands, 2 * r**2 * np.exp(-r)), []
    for l, angular in ((0, 1 / 3), (2, 2 / np.sqrt(45))):
        start = [
            float(mpmath.coulombf(l, -1 / k, k * h)),
            float(mpmath.diff(lambda x, l=l: mpmath.coulombf(l, -1 / k, k * x), h)),
        ]
        wave = scipy.integrate.odeint(
            lambda y, x, l=l: [y[1], (l * (l + 1) / x**2 - 2 / x - k**2) * y[0]], start, r, rtol=1e-10, atol=1e-16
        )[:, 0]
        phase = (-1j) ** l * np.exp(1j * float(mpmath.arg(mpmath.gamma(l + 1 - 1j / k))))
        amplitudes.append(phase * angular * np.sqrt(2 / (np.pi * k)) * h * (wave * r) @ response)
    return amplitudes


def test_hydrogenic_limit():
    """Twice hydrogen's cross section over Z⁶, extrapolated in 1/Z, on both sides of the 2p resonance."""
    omega, c, found = np.array([0.26, 0.32, 0.41]), 1e5, []
    for Z in (30, 60, 120):
        state = br.ground_state(br.Atom(Z=Z, electrons=2, nucleus=br.Point(), c=c))
        two = br.two_photon_ionization(state, -2 * omega * state.orbital_energies["1s1/2"])
        sigma = np.array([two.linear_cm4s, two.circular_cm4s]) * Z**6 * c**2 / 1.8967958e-50
        found.append([*sigma, two.beta2["1s1/2"], two.beta4["1s1/2"], two.beta4_circular["1s1/2"]])
    s, d = np.array([hydrogen(w) for w in omega]).T
    total, scale = abs(s) ** 2 + abs(d) ** 2, 2 * 8 * np.pi**3 * omega**2
    beta2 = (10 / 7 * abs(d) ** 2 + 2 * np.sqrt(5) * (s * d.conj()).real) / total
    expected = [scale * total, scale * 1.5 * abs(d) ** 2, beta2, 18 / 7 * abs(d) ** 2 / total, np.full(3, 3 / 7)]
    np.testing.assert_allclose(np.tensordot([1 / 3, -2, 8 / 3], found, 1), expected, rtol=3e-3)


@pytest.mark.slow
def test_the_solution_without_a_wall_is_that_of_a_large_box():
    """At ν = 5.5 the intermediate state reaches well beyond the default box."""
    omega = [-ground("He").orbital_energies["1s1/2"] - 0.5 / 5.5**2]
    default, large = (
        br.two_photon_ionization(state, omega) for state in (ground("He"), ground("He", basis=br.Basis(330, 10, 300.0)))
    )
    assert default.basis.radius < 60
    np.testing.assert_allclose(default.linear_cm4s, large.linear_cm4s, rtol=2e-4)


@pytest.mark.slow
@grouped("two_photon", "ion")
def test_fink_and_johnson_lack_the_normalization_term(group, monkeypatch):
    """Without −Σ|b⟩⟨Y_b|X_c⟩⟨c| in ρ″ we come within 10% of their figures, and the gauges part."""
    state, coupled = ground(ion := group[0]["ion"]), {"Ar": "3s 3p", "Xe": "5s 5p"}[ion]
    # The curves are not meant for the resonances between the two thresholds.
    group = [row for row in group if 2 * float(row["omega"]) > -sorted(state.orbital_energies.values())[-2]]
    omega, linear = [float(row["omega"]) for row in group], np.array([r["polarization"] == "linear" for r in group])

    def ratio():
        two = br.two_photon_ionization(state, omega, coupled=coupled)
        return np.where(linear, two.linear_cm4s, two.circular_cm4s) / [float(row["sigma_cm4s"]) for row in group]

    complete, coulomb = ratio(), second_order._coulomb
    assert complete[linear].max() < 0.9
    monkeypatch.setattr(second_order, "_coulomb", lambda *given: coulomb(*given[:3], np.eye(len(given[3]))[0]))
    beyond = [row["omega"] for row, x in zip(group, ratio(), strict=True) if abs(x - 1) > 0.1]
    assert beyond == {"Ar": [], "Xe": ["0.2899"]}[ion]  # that one, on the flank of a resonance, is 10.3% low
    length, velocity = (br.two_photon_ionization(ground("Ne"), [0.5], gauge) for gauge in ("length", "velocity"))
    assert abs(velocity.linear_cm4s / length.linear_cm4s - 1) > 1e-2


def test_circular_light_ejects_an_s_electron_as_sin_to_the_fourth():
    two = br.two_photon_ionization(ground("He"), [0.55])
    assert [*two.beta2_circular["1s1/2"], *two.beta4_circular["1s1/2"]] == pytest.approx([-10 / 7, 3 / 7], rel=1e-4)


def test_bound_strengths():
    """Henriksson et al. (2005) find 10.43 for helium in a Gaussian basis."""
    helium, neon = br.two_photon_lines(ground("He"), count=1), br.two_photon_lines(ground("Ne"), "E2", count=3)
    assert helium.labels == ("1s2s 1S0",)
    assert helium.delta_length[0] == pytest.approx(10.43, rel=0.02)
    for lines in (helium, neon):
        np.testing.assert_allclose(lines.delta_velocity, lines.delta_length, rtol=1e-5)


def test_a_threshold_in_the_wrong_unit_warns():
    with pytest.warns(br.PhysicsWarning, match="669 eV replaces one of 24.98 eV"):
        br.two_photon_ionization(ground("He"), [0.3], thresholds={"1s": 24.587})


def test_below_the_two_photon_threshold_nothing_happens():
    assert br.two_photon_ionization(ground("He"), [0.0, 0.3]).linear_cm4s.tolist() == [0, 0]


@pytest.mark.slow
def test_an_intermediate_state_may_outgrow_the_box():
    """At ν = 7.5 its turning point lies at four times the radius."""
    omega = [-ground("He").orbital_energies["1s1/2"] - 0.5 / 7.5**2]
    cramped = br.two_photon_ionization(ground("He", basis=br.Basis(80, 10, 25.0)), omega)
    np.testing.assert_allclose(
        cramped.linear_cm4s, br.two_photon_ionization(ground("He"), omega).linear_cm4s, rtol=5e-3
    )


@pytest.mark.parametrize(
    ("message", "call"),
    [
        ("must not ionize He alone", lambda: br.two_photon_ionization(ground("He"), [2.5], second=-1.0)),
        ("one for each of omega", lambda: br.two_photon_ionization(ground("He"), [1.0, 1.1], second=[0.1] * 3)),
        ("has no energy", lambda: br.two_photon_ionization(ground("He"), [1.0], second=0.0)),
        ("start from a level", lambda: br.two_photon_ionization(ground("Li"), [0.15])),
        ("drop the active space", lambda: br.two_photon_ionization(ground("Be", "2s 2p"), 0.2)),
        ("drop the active space", lambda: br.two_photon_lines(ground("Be", "2s 2p"))),
        ("J = 0 and 2", lambda: br.two_photon_lines(ground("He"), "E1")),
    ],
)
def test_refusals(message, call):
    with pytest.raises(br.InputError, match=message):
        call()
