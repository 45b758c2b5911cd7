"""Forbidden lines of He-like ions with the Breit interaction, by a route that shares no code with the package.

Orbitals are m-scheme spinors ψ = (P Ω, i Q Ω')/r with Ω' = -σ·r̂ Ω, sampled on a sphere, with P and Q
Laguerre functions that start as r^γ. The interaction is taken in momentum space,

    (ab|cd) = ∫ d³k / (2π²k²) [ρ_ab(-k) ρ_cd(k) - j_ab(-k)·(1 - k̂k̂)·j_cd(k)],

and every angular integral is a quadrature, so no Racah algebra enters.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
import pytest
from numpy.polynomial import legendre
from scipy import linalg, special

import bspline_rpa as br

C = 137.035999177
SECOND = 2.4188843265864e-17
PAULI = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
SPINS = (-0.5, 0.5)
RANKS = range(5)


def sphere():
    cosine, weight = legendre.leggauss(7)
    theta, phi = np.meshgrid(np.arccos(cosine), np.arange(13) * 2 * np.pi / 13, indexing="ij")
    return theta.ravel(), phi.ravel(), np.repeat(weight, 13) * 2 * np.pi / 13


def panels(edges, order=12):
    """Gauss nodes in ln r, their weights, and the matrix of the integral from the origin to each node."""
    x, w = legendre.leggauss(order)
    running = legendre.legval(x, legendre.legint(np.linalg.inv(legendre.legvander(x, order - 1)), lbnd=-1)).T
    half = np.diff(np.log(edges))[:, None] / 2
    r = edges[:-1, None] * np.exp(half * (x + 1))
    count, jacobian = len(half), (half * r).ravel()
    inside = np.kron(np.eye(count), running) + np.kron(np.tri(count, k=-1), np.tile(w, (order, 1)))
    return r.ravel(), np.tile(w, count) * jacobian, inside * jacobian


THETA, PHI, SOLID = sphere()
UNIT = np.array([np.sin(THETA) * np.cos(PHI), np.sin(THETA) * np.sin(PHI), np.cos(THETA)])
# Lengths are in units of 1/Z and energies in units of Z², so that one grid serves every ion.
R, DR, INSIDE = panels(np.r_[np.geomspace(1e-14, 0.1, 15)[:-1], np.geomspace(0.1, 4, 7)[:-1], np.arange(2, 15) ** 2])


@cache
def spinors(kappa, m):
    l = kappa if kappa > 0 else -kappa - 1
    up = -np.sign(kappa) * np.sqrt((kappa + 0.5 - m) / (2 * kappa + 1))
    down = np.sqrt((kappa + 0.5 + m) / (2 * kappa + 1))
    large = np.array([w * special.sph_harm_y(l, round(m - s), THETA, PHI) for w, s in ((up, 0.5), (down, -0.5))])
    return large, -1j * np.einsum("xo,xst,to->so", UNIT, PAULI, large)


@cache
def four_current(a, b):
    """Angular factors [a's component, b's component, μ, direction] of ψa† (1, α) ψb."""
    out = np.zeros((2, 2, 4, len(SOLID)), complex)
    for s in range(2):
        out[s, s, 0] = np.sum(spinors(*a)[s].conj() * spinors(*b)[s], axis=0)
        out[s, 1 - s, 1:] = np.einsum("so,xst,to->xo", spinors(*a)[s].conj(), PAULI, spinors(*b)[1 - s])
    return out


@cache
def partial_waves(a, b):
    projectors = [(2 * L + 1) / (4 * np.pi) * special.eval_legendre(L, UNIT.T @ UNIT) * SOLID[:, None] for L in RANKS]
    return np.array([four_current(a, b) @ projector for projector in projectors])


@cache
def angular(a, b, c, d, breit):
    metric = np.zeros((4, 4, len(SOLID)))
    metric[0, 0] = 1
    metric[1:, 1:] = breit * (UNIT[:, None] * UNIT - np.eye(3)[..., None])
    right = np.einsum("xyo,Kuvyo->Kuvxo", metric * SOLID, partial_waves(c, d))
    phase = 1j ** np.subtract.outer(RANKS, RANKS)
    out = 8 * np.einsum("LK,Lstxo,Kuvxo->LKstuv", phase, partial_waves(a, b), right)
    assert abs(out.imag).max() < 1e-12
    return {(L, K): out[L, K].real for L in RANKS for K in RANKS if abs(out[L, K]).max() > 1e-12}


@cache
def kernel(L, K):
    """The matrix that takes f(r') to ∫ dr' f(r') ∫ dk j_L(kr) j_K(kr')."""
    ratio = R / R[:, None]
    below, above = INSIDE / R[:, None], (DR - INSIDE) / R
    if L == K:
        return np.pi / (4 * L + 2) * (below * ratio**L + above / ratio**L)
    assert abs(L - K) == 2
    return np.pi / 4 * (below * ratio**K * (1 - ratio**2) if L > K else above / ratio**L * (1 - ratio**-2))


class Orbitals(NamedTuple):
    kappa: int
    m: float
    radial: np.ndarray  # [orbital, P or Q, r]


def repulsion(a, b, c, d, breit):
    """(ab|cd) as a matrix over the (at most two) sets that hold several orbitals; c and d are not both such."""
    density = np.einsum("cur,dvr->cduvr", c.radial, d.radial).reshape(-1, 2, 2, len(R))
    field = np.zeros_like(density)
    for ranks, weight in angular(a[:2], b[:2], c[:2], d[:2], breit).items():
        field += (
            np.einsum("stuv,nuvr->nstr", weight, density).reshape(-1, len(R)).dot(kernel(*ranks).T).reshape(field.shape)
        )
    return np.einsum("asr,btr,nstr->abn", a.radial * DR, b.radial, field, optimize=True).squeeze()


def dirac(kappa, c, size=24, decay=0.6):
    """Energies and radial functions, of both signs of the energy, of -1/r in a basis of Coulomb Sturmians."""
    gamma = np.sqrt(kappa**2 - c**-2)
    n = np.arange(size)[:, None] + (kappa > 0)
    x = 2 * decay * R
    weight = (np.sqrt(n**2 + 2 * n * gamma + kappa**2) - kappa) / (n + 2 * gamma)

    def laguerre(degree):
        value, slope = (
            (degree >= k) * special.eval_genlaguerre(np.maximum(degree - k, 0), 2 * gamma + k, x) for k in (0, 1)
        )
        return np.array([value, (gamma / R - decay) * value - 2 * decay * slope]) * x**gamma * np.exp(-x / 2)

    (P, dP), (Q, _) = weight * laguerre(n) - laguerre(n - 1), weight * laguerre(n) + laguerre(n - 1)
    coupling = c * (Q * DR) @ (dP + kappa * P / R).T
    h = np.block([[-(P * DR / R) @ P.T, coupling.T], [coupling, -(Q * DR * (1 / R + 2 * c**2)) @ Q.T]])
    energy, vectors = linalg.eigh(h, linalg.block_diag((P * DR) @ P.T, (Q * DR) @ Q.T))
    return energy, np.stack([vectors[:size].T @ P, vectors[size:].T @ Q], axis=1)


def mean_field(kappa, basis, core, breit):
    a = Orbitals(kappa, 0.5, basis)
    occupied = [Orbitals(-1, m, core) for m in SPINS]
    return sum(repulsion(a, a, i, i, breit) - repulsion(a, i, i, a, breit) for i in occupied)


def multipole_angular(J, kappa, m):
    """Angular factors of ⟨κm| α·Y_JJ0 |1s m⟩, without the constant phase of the vector harmonic."""
    size = np.sqrt((2 * J + 1) / (4 * np.pi * J * (J + 1))) * legendre.Legendre.basis(J).deriv()(UNIT[2])
    harmonic = size * np.array([-UNIT[1], UNIT[0], 0 * UNIT[2]])
    return np.einsum("stxo,xo->st", four_current((kappa, m), (-1, m))[:, :, 1:], harmonic * SOLID).real


def multipole(J, k, a, core):
    bessel = special.spherical_jn(J, k * R) * DR
    return np.einsum("st,asr,tr->a", multipole_angular(J, a.kappa, a.m), a.radial * bessel, core[0])


def dipole_angular(kappa, m, vector):
    return np.einsum("stxo,xo->st", four_current((kappa, m), (-1, m))[:, :, 1:], vector * SOLID).imag


def electric_dipole(_, k, a, core):
    """α·[j₀ ẑ + j₂ (3 r̂ cos θ − ẑ)/2] / √6π, the transverse electric multipole."""
    along = np.array([0, 0, 1])[:, None] + 0 * UNIT
    return sum(
        np.einsum(
            "st,asr,tr->a", dipole_angular(a.kappa, a.m, v), a.radial * special.spherical_jn(L, k * R) * DR, core[0]
        )
        for L, v in ((0, along), (2, (3 * UNIT * UNIT[2] - along) / 2))
    ) / np.sqrt(6 * np.pi)


@cache
def rpa(Z, J, breit, c=C, E1_near=None):
    """The lowest MJ root, or the E1 root near an energy, and its rate per second as a function of the photon energy.

    `breit` multiplies the Breit interaction. Negative-energy orbitals are kept.
    """
    c = c / Z
    excited, operator = ((1, -2), electric_dipole) if E1_near else ((-J, J + 1), multipole)
    bare = {kappa: dirac(kappa, c) for kappa in {-1, *excited}}
    first = len(bare[-1][0]) // 2

    def fock(kappa, core):
        energy, radial = bare[kappa]
        energy, vectors = linalg.eigh(np.diag(energy) + mean_field(kappa, radial, core, breit) / Z, driver="ev")
        return energy, np.tensordot(vectors.T, radial, 1)

    core = bare[-1][1][[first]]
    for _ in range(60):
        energy, radial = fock(-1, core)
        change, core = abs(radial[[first]] ** 2 - core**2).max(), radial[[first]]
        if change < 1e-10:
            break
    assert change < 1e-10

    gaps, channels = [], []
    for kappa in excited:
        levels, radial = fock(kappa, core)
        empty = (np.arange(len(levels)) != first) | (kappa != -1)
        gaps.append(levels[empty] - energy[first])
        # By the Wigner-Eckart theorem the operator itself gives the weights that couple a pair to J, M = 0.
        angulars = (
            dipole_angular(kappa, m, UNIT * UNIT[2]) if E1_near else multipole_angular(J, kappa, m) for m in SPINS
        )
        weights = np.array([angular[0, 1] for angular in angulars])
        weights /= np.linalg.norm(weights)
        channels.append(
            [(w, Orbitals(kappa, m, radial[empty]), Orbitals(-1, m, core)) for w, m in zip(weights, SPINS, strict=True)]
        )

    def coupled(element):
        return np.block(
            [[sum(v * w * element(a, i, b, j) for v, a, i in p for w, b, j in q) for q in channels] for p in channels]
        )

    A = coupled(lambda a, i, b, j: repulsion(a, i, j, b, breit) - repulsion(a, b, j, i, breit)) / Z
    B = coupled(lambda a, i, b, j: repulsion(a, i, b, j, breit) - repulsion(a, j, b, i, breit)) / Z
    A += np.diag(np.concatenate(gaps))
    # Inverse iteration, first from below the n = 2 root and then at the Rayleigh quotient.
    matrix, metric = np.block([[A, B], [B, A]]), np.repeat([1.0, -1.0], len(A))
    vector, omega = np.eye(len(matrix))[first], 0.95 * A[first, first] - 0.05 / Z
    omega = E1_near / Z**2 if E1_near else omega
    for _ in range(3):
        factors = linalg.lu_factor(matrix - (omega - 1e-6) * np.diag(metric))
        for _ in range(20):
            vector = linalg.lu_solve(factors, metric * vector)
            vector /= np.sqrt(abs(vector @ (metric * vector)))
        omega = vector @ matrix @ vector

    def rate(photon):
        k = photon / Z**2 / c
        moments = np.concatenate([sum(w * operator(J, k, a, core) for w, a, _ in p) for p in channels])
        return 8 * np.pi * photon / (Z * c) * (np.r_[moments, -moments if E1_near else moments] @ vector) ** 2 / SECOND

    return Z**2 * omega, rate


@cache
def package(Z, J, breit, c=C):
    ground = br.ground_state(br.Atom(Z=Z, electrons=2, nucleus=br.Point(), c=c), breit=breit)
    lines = br.excitations(ground, f"M{J}", count=1)
    return lines.energy[0], lines.rate_per_s[0]


def first_order(c, breit):
    """The coefficients of Z in the energies of 1s², 1s2s ³S₁ and 1s2p ³P₂ at Z/c = 1/c, each one determinant."""

    def orbital(kappa, m, level):
        radial = dirac(kappa, c)[1]
        return Orbitals(kappa, m, radial[[len(radial) // 2 + level]])

    a = orbital(-1, 0.5, 0)
    partners = orbital(-1, -0.5, 0), orbital(-1, 0.5, 1), orbital(-2, 1.5, 0)
    return np.array([repulsion(a, a, b, b, breit) - repulsion(a, b, b, a, breit) for b in partners])


def test_the_route_has_the_textbook_limits():
    c = 100
    gamma = np.sqrt(1 - c**-2)
    assert dirac(-1, c)[0][24:26] == pytest.approx(c**2 * (np.array([gamma, np.sqrt((1 + gamma) / 2)]) - 1), rel=1e-8)
    coulomb = first_order(c, breit=0)
    assert coulomb == pytest.approx([5 / 8, 137 / 729, 1481 / 6561], rel=2e-4)
    assert c**2 * (first_order(c, breit=1) - coulomb)[:2] == pytest.approx([1 / 4, 0], abs=1e-4)
    # Hydrogen's 2s level decays by M1 at α⁹Z¹⁰/972, and ³S₁ at two thirds of that.
    Z = 1e7
    omega, rate = rpa(Z, 1, breit=1, c=c * Z)
    assert rate(omega) * SECOND == pytest.approx(2 / 3 * Z / c**9 / 972, rel=3e-4, abs=0)


@pytest.mark.parametrize("J", [1, 2])
def test_breit_shift_tends_to_the_hydrogenic_one(J):
    c = C / 50
    shifts = first_order(c, breit=1) - first_order(c, breit=0)
    charges = np.array([25, 50, 100])
    found = [(package(Z, J, True, c * Z)[0] - package(Z, J, False, c * Z)[0]) / Z for Z in charges.tolist()]
    limit = np.polynomial.polynomial.polyfit(1 / charges, found, 2)[0]
    assert limit == pytest.approx(shifts[J] - shifts[0], rel=2e-6)


@pytest.mark.parametrize("J", [1, 2])
@pytest.mark.parametrize(("Z", "tolerance"), [(2, 5e-6), (100, 4e-8)])
def test_lines_match_the_m_scheme_rpa(Z, tolerance, J):
    omega, rate = rpa(Z, J, breit=1)
    energy, per_second = package(Z, J, True)
    assert energy == pytest.approx(omega, rel=2e-9)
    assert per_second == pytest.approx(rate(omega), rel=tolerance)


# Johnson & Lin, Phys. Rev. A 14, 565 (1976), Tables V and VI: the rates furthest from the package's.
@pytest.mark.parametrize(("Z", "J", "printed"), [(2, 1, 1.728e-4), (100, 1, 3.289e14), (100, 2, 4.316e14)])
def test_the_1976_rates_are_linear_in_breit_at_the_coulomb_frequency(Z, J, printed):
    step = 0.01
    omega, rate = rpa(Z, J, breit=0)
    slope = (np.sqrt(rpa(Z, J, breit=step)[1](omega) / rate(omega)) - 1) / step
    assert rate(omega) * (1 + 2 * slope) == pytest.approx(printed, rel=1e-3)
    assert package(Z, J, True)[1] != pytest.approx(printed, rel=4e-3)


@pytest.mark.parametrize(("Z", "n", "printed_energy"), [(3, 2, 2.256), (16, 2, 89.953), (10, 4, 41.403)])
def test_the_intercombination_lines_furthest_from_the_1976_tables(Z, n, printed_energy):
    omega, rate = rpa(Z, 1, breit=1, E1_near=printed_energy)
    lines = br.excitations(br.ground_state(br.Atom(Z=Z, electrons=2, nucleus=br.Point()), breit=True), count=2 * n - 3)
    assert lines.energy[-1] == pytest.approx(omega, rel=1e-7)
    assert lines.rate_per_s[-1] == pytest.approx(rate(omega), rel=1e-5)
