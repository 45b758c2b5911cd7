"""A slow oracle that knows no Racah algebra: the m-scheme energy in a tiny basis, differentiated by JAX.

It shares only radial functions and radial integrals with the package. Angular integrals are taken by
quadrature over explicit spinor spherical harmonics, and the CI space is all determinants.
"""

import itertools

import jax
import jax.numpy as jnp
import numpy as np
from scipy.special import sph_harm_y
from sympy import Rational as S
from sympy.physics.wigner import wigner_3j

from bspline_rpa._ci.states import listed
from bspline_rpa._mcdf.variables import position

THETA, THETA_WEIGHT = np.polynomial.legendre.leggauss(12)
PHI = 2 * np.pi * np.arange(24) / 24
POLAR, AZIMUTH = (a.ravel() for a in np.meshgrid(np.arccos(THETA), PHI, indexing="ij"))
WEIGHT = np.repeat(THETA_WEIGHT, len(PHI)) * 2 * np.pi / len(PHI)


def harmonic(l, m):
    return sph_harm_y(l, m, POLAR, AZIMUTH) if abs(m) <= l else 0j * POLAR


def racah(k, q):
    return np.sqrt(4 * np.pi / (2 * k + 1)) * harmonic(k, q)


def spinor_harmonic(kappa, m):
    l = kappa if kappa > 0 else -kappa - 1
    up, down = np.sqrt((l + 0.5 + m) / (2 * l + 1)), np.sqrt((l + 0.5 - m) / (2 * l + 1))
    up, down = (up, down) if kappa < 0 else (-down, up)
    return np.array([up * harmonic(l, round(m - 0.5)), down * harmonic(l, round(m + 0.5))])


class Oracle:
    """`functions` lists (kappa, values on the grid, row of h); the first are the core and the active orbitals."""

    def __init__(self, model, kappas, values, h):
        space = model.space
        self.model, self.values = model, values
        self.radial, self.m = np.array(
            [(i, m) for i, k in enumerate(kappas) for m in range(1 - 2 * abs(k), 2 * abs(k), 2)]
        ).T
        self.kappa = np.array(kappas)[self.radial]
        self.odd = np.where(self.kappa > 0, self.kappa, -self.kappa - 1) % 2
        self.harmonics = np.array([spinor_harmonic(k, m / 2) for k, m in zip(self.kappa, self.m, strict=True)])
        self.core = sum(shell.size for shell in space.core)
        self.occupied = sum(shell.size for shell in space.orbitals)
        self.h = h[np.ix_(self.radial, self.radial)] * (self.kappa[:, None] == self.kappa) * (self.m[:, None] == self.m)
        self.factors = self._coulomb_factors()
        active = range(self.core, self.occupied)
        self.determinants = list(itertools.combinations(active, space.electrons))
        self.one, self.two = self._removal(1), self._removal(2)

    def multipole(self, k, q, radial):
        """The matrix of radial(r) C^k_q, with a last axis for a batch of radial functions."""
        angular = np.einsum("isw,w,jsw->ij", self.harmonics.conj(), WEIGHT * racah(k, q), self.harmonics).real
        integrals = np.einsum("icr,jcr->ijr", self.values, self.values) @ radial
        return angular[..., None] * integrals[np.ix_(self.radial, self.radial)]

    def _coulomb_factors(self):
        """T[x] with 1/r12 = Σ_x T[x]ᵀ(1) T[x](2), compressed to the rank that this basis can see."""
        factors = []
        for k in range(2 * abs(self.kappa).max()):
            radial = self.model.interaction(8)[k].terms[0].radial
            integrals = np.einsum("icr,jcr->ijr", self.values, self.values).reshape(-1, len(radial)) @ radial
            _, sizes, directions = np.linalg.svd(integrals, full_matrices=False)
            factors += [self.multipole(k, q, radial @ directions[sizes > 1e-7].T) for q in range(-k, k + 1)]
        return np.concatenate(factors, axis=-1).transpose(2, 0, 1)

    def _removal(self, count):
        """⟨rest|a_s a_q|determinant⟩ as [determinant, q, (s,) rest], core electrons included."""
        full = [(*range(self.core), *d) for d in self.determinants]
        rests, entries = {}, []
        for n, determinant in enumerate(full):
            for removed in itertools.permutations(determinant, count):
                rest, sign = list(determinant), 1
                for spinor in removed:
                    sign *= (-1) ** rest.index(spinor)
                    rest.remove(spinor)
                entries.append((n, *removed, rests.setdefault(tuple(rest), len(rests)), sign))
        *index, sign = np.array(entries).T
        return index, sign, (self.occupied,) * count + (len(rests),)

    @staticmethod
    def _remove(table, ci):
        (n, *index), sign, shape = table
        return jnp.zeros(shape, ci.dtype).at[tuple(index)].add(sign * ci[n])

    def density(self, ci):
        one = self._remove(self.one, ci)
        return one.conj() @ one.T

    def energy(self, orbitals, ci, field=0.0):
        """⟨H + field⟩ for orbitals as columns and a normalized CI vector."""
        two = self._remove(self.two, ci)
        T = orbitals.conj().T @ self.factors @ orbitals
        integrals = jnp.einsum("xqp,xrs->prqs", T.conj(), T)
        pairs = jnp.einsum("prd,qsd->prqs", two.conj(), two)
        return (
            jnp.sum(self.density(ci) * (orbitals.conj().T @ (self.h + field) @ orbitals))
            + jnp.sum(integrals * pairs) / 2
        ).real

    def raising(self):
        """J₊ among the determinants."""
        raising = (
            np.sqrt(self.kappa**2 - (self.m + 1) ** 2 / 4)
            * (self.radial[:, None] == self.radial)
            * (self.m[:, None] == self.m + 2)
        )
        one = np.array([self._remove(self.one, ci) for ci in jnp.eye(len(self.determinants))])
        return np.einsum("mpd,pq,nqd->mn", one, raising[: self.occupied, : self.occupied], one, optimize=True)

    def ground(self):
        """The lowest J=0 even CI vector: the lowest of M=0 that is also free of J₊."""
        orbitals, size = jnp.eye(len(self.m))[:, : self.occupied], len(self.determinants)
        H = jax.hessian(lambda ci: self.energy(orbitals, ci))(jnp.zeros(size)) / 2
        J = self.raising()
        odd = np.array([self.odd[list(d)].sum() % 2 for d in self.determinants])
        return np.linalg.eigh(H + 100 * (J.T @ J + J @ J.T + np.diag(odd)))[1][:, 0]

    def directions(self, ci, M, odd):
        """Rotations (p, q) and CI changes that raise 2m by 2M and have this parity, and their metric."""
        rho = np.r_[np.diag(self.density(jnp.array(ci))), np.zeros(len(self.m) - self.occupied)]
        group = np.searchsorted([self.core, self.occupied], np.arange(len(self.m)), side="right")
        p, q = np.nonzero(
            (group[:, None] > group) & (self.m[:, None] - self.m == 2 * M) & (self.odd[:, None] ^ self.odd == odd)
        )
        allowed = [self.m[list(d)].sum() == 2 * M and self.odd[list(d)].sum() % 2 == odd for d in self.determinants]
        vectors, sizes, _ = np.linalg.svd((np.eye(len(ci)) - np.outer(ci, ci)) * allowed)
        changes = vectors[:, sizes > 0.5]
        return p, q, changes, np.r_[rho[q] - rho[p], np.ones(changes.shape[1])]

    def displaced(self, ci, directions, x, field=0.0):
        """The energy of exp(K)(|0⟩ + |δ⟩), exact to third order in x."""
        p, q, changes, _ = directions
        K = jnp.zeros(self.h.shape, complex).at[p, q].set(x[: len(p)])
        K -= K.conj().T
        unit = jnp.eye(len(K))[:, : self.occupied]
        orbitals = unit + K @ (unit + K @ (unit + K @ unit / 3) / 2)
        moved = ci + changes @ x[len(p) :]
        return self.energy(orbitals, moved / jnp.sqrt(jnp.sum(moved.real**2 + moved.imag**2)), field)

    def matrices(self, ci, M, odd):
        """P + Q and P − Q in the unit metric for M = 0; P for M > 0, where Q joins M to −M."""
        directions = self.directions(ci, M, odd)
        scale = directions[3] ** -0.5

        def hessian(phase):
            gradient = jax.grad(lambda x: self.displaced(ci, directions, phase * scale * x))
            column = jax.jit(lambda direction: jax.jvp(gradient, (0 * direction,), (direction,))[1] / 2)
            return np.array([column(direction) for direction in np.eye(len(scale))])

        return hessian(1), hessian(1j)

    def displacement(self, problem, chosen, ci, vector):
        """The M=0 component of one of the package's vectors, as directions and a step along them."""
        (J, odd), v, H = problem.symmetry, problem.H.variables, problem.H
        p, q, changes, _ = directions = self.directions(ci, 0, odd)
        x, kappa, hole = np.zeros(len(p)), problem.channels.kappa[v.channel[0]], problem.channels.a[v.channel[0]]
        amplitudes = vector[len(H.ci) :] / np.sqrt(v.metric)
        for i, (to, origin) in enumerate(zip(p, q, strict=True)):
            place, j, m = chosen[self.radial[to]], abs(self.kappa[[to, origin]]) - 0.5, self.m[to] / 2
            found = (kappa == place[0]) & (v.state[0] == place[1]) & (hole == self.radial[origin])
            factor = float(wigner_3j(S(j[0]), J, S(j[1]), S(-m), 0, S(m))) * (-1) ** round(j[0] - m)
            x[i] = amplitudes[found].sum() * np.sqrt(2 * J + 1) * factor
        weights = self.from_package(problem.symmetry, problem.ci_directions @ vector[: len(H.ci)])
        for _ in range(J):
            weights = self.raising().T @ weights
        weights *= np.linalg.norm(vector[: len(H.ci)]) / (np.linalg.norm(weights) or 1)
        return directions, np.r_[x, changes.T @ weights]

    def from_package(self, symmetry, weights):
        determinants, amplitudes = listed(self.model.space, symmetry, weights)
        vector = np.zeros(len(self.determinants))
        vector[[self.determinants.index(tuple(d)) for d in (self.core + determinants).tolist()]] = amplitudes
        return vector


def tiny_basis(solution, kappas=(-2, -1, 1, 2)):
    """For each κ the occupied orbitals, one more of positive energy and, for s, one of negative energy."""
    space, spinors = solution.model.space, solution.framed(np.array(sorted(kappas)))
    chosen = list(zip(space.kappa, position(space), strict=True))
    chosen += [(kappa, (space.kappa == kappa).sum() + 2) for kappa in kappas] + [(-1, spinors.h.shape[1] // 2 + 4)]
    kappas, numbers = np.array(chosen).T
    rows = spinors.row(kappas)
    h = spinors.h[rows[:, None], numbers[:, None], numbers]
    return Oracle(solution.model, kappas, spinors.values[rows, numbers], h), chosen


def inside(problem, chosen):
    """Which of the package's variables the tiny basis holds."""
    v = problem.H.variables
    places = zip(problem.channels.kappa[v.channel[0]], v.state[0], strict=True)
    return np.r_[np.ones(len(problem.H.ci), bool), [place in chosen for place in places]]
