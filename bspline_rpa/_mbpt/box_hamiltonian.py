"""The Hamiltonian of the multireference CI with one external electron, whose orbitals fill the whole box.

Its interaction with the ion is a sum of multipoles, g[ai, bj] = Σ_k X^k[ij, ab] u^k(ab)·u^k(ij), with

    X^k[ij, ab] = R^k(ab, ij) − Σ_k′ Z_kk′ R^k′(aj, ib),        R^k(pq, rs) = Σ_μ ⟨p‖T^k_μ‖q⟩ ⟨r‖T^k_μ‖s⟩.

Z recouples the exchange (Pandya, Phys. Rev. 103, 956 (1956); recalled). So many orbitals are taken two κ at a time.
"""

import functools
import itertools
from collections.abc import Sequence

import numpy as np
import scipy.special
from jaxtyping import Float, Int

from .._atom.shells import Shell
from .._basis.operators import Operator
from .._basis.symmetry import Symmetry, connects
from .._basis.wigner import j_of, l_of, reduced_c, scalar_product, sign, triangle
from .._ci.contracted import States
from .._ci.coupling import Product, recoupling
from .._ci.internal import InternalHamiltonian
from .._ci.parentage import Sector
from .._numerics.arrays import Array
from .._numerics.progress import report
from .core import Core
from .external_orbitals import Polarized, empty_orbitals
from .fields import Orbitals, coulomb_modes, vertices
from .orbital_basis import OrbitalBasis, Span, between_spans, kappas_up_to, positive
from .pair_integrals import PairIntegrals
from .reference_orbitals import ReferenceOrbitals, in_potential, outside
from .tensors import coupled
from .valence_hamiltonian import breit_among, interaction_of, numbers_of

_HIGHEST = 100.0  # the energy up to which states are kept, in units of the largest binding energy of an internal shell
_FADED = 0.4, 0.06  # the middle and the width of the fading, in units of the radius
_NEAR_WALL = 1e-9  # but none is dropped that has this much weight in the outer half of the box


@functools.cache
def _coupling(a: float, b: float, P: float, R: float, J: float, ranks: int) -> Float[Array, " k"]:
    """⟨(a P)J|u^k·u^k|(b R)J⟩."""
    return scalar_product(a, b, P, R, J, np.arange(ranks)) / np.sqrt(2 * J + 1)


@functools.cache
def _pandya(a: float, b: float, i: float, j: float, ranks: int) -> Float[Array, "k exchange"]:
    J, k = np.arange(round(a + i) + 1)[:, None], np.arange(ranks)
    direct, exchange = scalar_product(a, b, i, j, J, k), scalar_product(a, j, i, b, J, np.arange(round(a + j) + 1))
    return ((2 * k + 1) * direct * sign(b + j - J)).T @ exchange


def _confined(held: ReferenceOrbitals, internal: Span) -> Span:
    """The correlating orbitals are faded out, as their tails would reach where the channels are taken to be free."""
    core, found = held.core, Span()
    fading = scipy.special.erfc((core.grid.r / core.basis.radius - _FADED[0]) / _FADED[1]) / 2
    for kappa, rows in internal.items():
        fixed, own = held.of_kappa(kappa, core.shells + held.shells), len(held.of_kappa(kappa, held.shells))
        states = positive(core, kappa)
        faded = rows[own:] @ in_potential(states, fading) * (states.energies < _ceiling(held, kappa))
        Q, R = np.linalg.qr(np.vstack([fixed, faded]).T)
        found[kappa] = np.vstack([rows[:own], (Q * np.sign(np.diag(R))).T[len(fixed) :]])
    return found


def _ceiling(held: ReferenceOrbitals, kappa: int) -> float:
    core, deepest = held.core, min(held.energies[shell] for shell in held.shells)
    states = positive(core, kappa)
    far = (states.values[..., core.grid.r > core.basis.radius / 2] ** 2).sum((1, 2)) > _NEAR_WALL
    return max(states.energies[far].max() * (1 + 1e-9), _HIGHEST * abs(deepest))


def _external(held: ReferenceOrbitals, internal: Span, l_max: int) -> Span:
    core, found = held.core, Span()
    for kappa, F in held.fock(kappas_up_to(l_max)).items():
        closed = held.of_kappa(kappa, core.shells)
        inner = np.vstack([closed, internal.get(kappa, closed[:0])])
        count = (positive(core, kappa).energies < _ceiling(held, kappa)).sum()
        found[kappa] = outside(F, inner, min(count, len(F) - len(inner)), min(np.diag(F).min(), 0.0))
    return found


class BoxHamiltonian(InternalHamiltonian):
    """The internal orbitals come first. Those of `shells` that `held` lacks are natural or `polarized` ones.

    There is no Σ for the core, and the Breit interaction of two valence electrons acts among the internal orbitals.
    """

    def __init__(self, held: ReferenceOrbitals, shells: Sequence[Shell], polarized: Polarized, l_max: int) -> None:
        self.held, core = held, held.core
        report("natural orbitals")
        empty = [shell for shell in shells if shell not in held.shells]
        internal = _confined(held, empty_orbitals(held, empty, polarized, (), max(s.l for s in shells), False)[0])
        self.external = _external(held, internal, l_max)
        self.orbital_basis, own = OrbitalBasis(core, (internal, self.external)), OrbitalBasis(core, (internal,))
        self._sets = {one.kappa: one for one in self.orbital_basis.sets[len(internal) :]}
        report("integrals of the box")
        leg, count = self.orbital_basis.leg, len(own.leg)
        self._own, self._integrals = own, PairIntegrals(core.grid, own.sets)
        g = self._integrals.tensor(self.orbital_basis.sets, own.sets, np.arange(count), np.arange(count))
        for symmetry, block in breit_among(own).blocks.items() if core.model.breit else ():
            g.blocks[symmetry][: len(coupled(own.leg, own.leg)[symmetry])] += block

        def interaction(symmetry: Symmetry, *ends: Array) -> Array:
            return interaction_of(g)(symmetry, *(end // len(leg) * count + end % len(leg) for end in ends))

        h = _one_electron(held, (internal, self.external))
        super().__init__(np.array(leg), numbers_of(core, leg, shells), h, interaction)
        self._radial = functools.cache(self._multipoles_between)

    def internal_matrix(self, T: Operator) -> Float[Array, "i j batch"]:
        return self._own.matrix(T)[np.ix_(self.inner.numbers, self.inner.numbers)]

    @functools.cached_property
    def _potentials(self) -> Float[Array, "k i j r"]:
        """Of the internal orbitals, times ⟨i‖C^k‖j⟩."""
        grid, own = self.held.core.grid, self.inner.numbers
        kappa, values = self.kappa[own], self._integrals.values[own]
        return np.array(
            [
                [vertices(grid, k, one, row[None], kappa, values)[:, 0] for one, row in zip(kappa, values, strict=True)]
                @ coulomb_modes(grid, k).T
                for k in range(2 * abs(kappa).max())
            ]
        )

    def _multipoles_between(self, a: Orbitals, b: Orbitals) -> tuple[Int[Array, "k i j"], Float[Array, "tensor ab"]]:
        """The row of each tensor, which is −1 where it vanishes, and X."""
        kappa, own, ranks = self.kappa[self.inner.numbers], self.inner.numbers, len(self._potentials)
        J, l, k = j_of(kappa), l_of(kappa), np.arange(ranks)[:, None, None]
        allowed = triangle(J[:, None], J, k) & triangle(a.j, b.j, k) & ((l[:, None] + l + a.l + b.l) % 2 == 0)
        rows = np.where(allowed, allowed.cumsum().reshape(allowed.shape) - 1, -1)
        found = np.zeros((allowed.sum(), len(a) * len(b)))
        charges = np.einsum("acr,bcr->abr", a.values, b.values).reshape(len(a) * len(b), -1)
        for rank in (rank for rank in range(ranks) if connects(a.kappa, rank, rank % 2, b.kappa)):
            direct = self._potentials[rank][allowed[rank]] @ charges.T
            found[rows[rank][allowed[rank]]] = reduced_c(a.kappa, rank, b.kappa) * direct
        for i, j in zip(*np.nonzero(allowed.any(0)), strict=True):
            Z = _pandya(a.j, b.j, J[i], J[j], ranks)[allowed[:, i, j]] * sign(J[i] - b.j)
            for rank in np.flatnonzero(Z.any(0)).tolist():
                (first, left), (second, right) = (self._integrals.vertex(rank, one) for one in (a, b))
                if first[own[j]] >= 0 and second[own[i]] >= 0:
                    exchange = left[first[own[j]]] @ right[second[own[i]]].T
                    found[rows[allowed[:, i, j], i, j]] -= np.outer(Z[:, rank], exchange)
        return rows, found

    def external_matrix(
        self, parents: States, symmetry: Symmetry, dtype: type = float
    ) -> Float[Array, "channel channel"]:
        layout, kappa = Product(parents, self.outer, symmetry), self.kappa[self.outer.numbers]
        found: Array = np.zeros((layout.size,) * 2, dtype)
        waves = {
            one: [
                (self._sets[own], layout.places(parents.of(one)[:, None], np.flatnonzero(kappa == own)))
                for own in dict.fromkeys(kappa[orbitals].tolist())
            ]
            for one, (_, orbitals) in layout.blocks.items()
        }
        for bra, ket in itertools.combinations_with_replacement(waves, 2):
            if (density := parents.densities.get((bra, ket))) is None:
                continue
            k, i, j, elements = density
            for (a, rows), (b, columns) in itertools.product(waves[bra], waves[ket]):
                swapped = a.kappa > b.kappa  # X is Hermitian, so one order is kept
                places, X = self._radial(b, a) if swapped else self._radial(a, b)
                tensor = places[k, j, i] if swapped else places[k, i, j]
                factors = _coupling(a.j, b.j, bra.J, ket.J, symmetry.J, len(places))[k]
                factors = factors * sign(a.j - b.j + self.inner.J[i] - self.inner.J[j]) ** swapped
                weights = np.zeros((len(X), *elements.shape[1:]))
                weights[tensor[tensor >= 0]] = (factors[:, None, None] * elements)[tensor >= 0]
                block = np.tensordot(weights, X, (0, 0))
                if swapped:
                    block = block.reshape(len(rows), len(columns), len(b), len(a)).transpose(0, 3, 1, 2)
                else:
                    block = block.reshape(len(rows), len(columns), len(a), len(b)).transpose(0, 2, 1, 3)
                block = block.reshape(rows.size, columns.size)
                found[np.ix_(rows.ravel(), columns.ravel())] = block
                found[np.ix_(columns.ravel(), rows.ravel())] = block.T
        for a, places in itertools.chain(*waves.values()):
            own = self.outer.numbers[kappa == a.kappa]
            found[places[:, :, None], places[:, None]] += self.h[np.ix_(own, own)]
        return found

    def scattered(
        self, sector: Sector, parents: States, total: Symmetry, vectors: Float[Array, "CSF state"]
    ) -> Float[Array, "channel state"]:
        """½ g[aj, kl] a†_a a†_j a_l a_k, as in `source`. The few parents meet the states before a comes in."""
        rests, inner, mixed = self._shared_rests(sector, parents.sector), self.inner, self.mixed_pairs
        pairs, layout = Product(self.inner_pairs, rests, total), Product(parents, self.outer, total)
        removed, found = self.pair_removal(sector, rests, total) @ vectors, np.zeros((layout.size, vectors.shape[1]))
        largest, size = round(max(self.outer.J.max(), inner.J.max()) + 0.5), self.outer.J.astype(int)
        for ion, (span, a) in layout.blocks.items():
            beta, count = parents.sector.parentage(rests, ion) @ parents.vectors[ion], len(parents.of(ion))
            for pair in pairs.blocks.keys() & mixed.by_symmetry.keys():
                # ⟨t|a†_j a_l a_k|state⟩, coupled for each size of a
                density = np.zeros((largest, len(inner), count, len(self.inner_pairs.of(pair)), vectors.shape[1]))
                for rest, (rows, j) in Product(rests, inner, ion).blocks.items():
                    if (
                        len(own := rests.of(rest))
                        and pairs.allowed[pairs.first.kind[self.inner_pairs.of(pair)[0]], own[0]]
                    ):
                        X = removed[pairs.places(self.inner_pairs.of(pair), own[:, None])]
                        product = np.tensordot(beta[rows].reshape(len(own), len(j), count), X, (0, 0))
                        table = recoupling(largest, rest.J, total.J)[:, inner.J[j].astype(int), pair.J, int(ion.J)]
                        density[:, j] += table[..., None, None, None] * product
                g, own = np.zeros((len(self.outer), len(inner), density.shape[3])), mixed.of(pair)
                g[mixed.p[own], mixed.q[own]] = self.between(mixed, self.inner_pairs, pair)
                block = found[span].reshape(count, len(a), -1)
                for n in np.unique(size[a]):
                    block[:, size[a] == n] += np.tensordot(g[a[size[a] == n]], density[n], ((1, 2), (0, 2))).swapaxes(
                        0, 1
                    )
        return found

    def forget(self) -> None:
        super().forget()
        self._radial.cache_clear()


def _one_electron(held: ReferenceOrbitals, spans: tuple[Span, Span]) -> Float[Array, "orbital orbital"]:
    """The Fock operator of the core as it is in the atom."""
    core: Core = held.core
    sets = [positive(core, kappa) for kappa in spans[0] | spans[1]]
    F = {one.kappa: np.diag(one.energies) + field for one, field in zip(sets, held.relaxation(sets)[0], strict=True)}
    return np.block([[between_spans(bra, ket, F).matrix for ket in spans] for bra in spans])
