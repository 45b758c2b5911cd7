"""First-order pair amplitudes of a valence electron v, and the second-order self-energy that they give:

    ρ_v(pq; s) = ⟨pq|V|vs − sv⟩ / (ε_v + ε_s − ε_p − ε_q),    ⟨w|Σ(ε_v)|v⟩ = Σ ⟨ws|V|pq⟩ ρ_v(pq; s).

Either p and q are empty states and s is a core orbital (vs ⇒ pq), or the reverse (pq ⇒ vs). One code serves
both. The pairs are coupled to J, and a block holds all radial states of three κ as [J, s, p, q].
See Johnson, Atomic Structure Theory, Ch. 7 (recalled).
"""

import functools
import itertools
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._atom.shells import LETTERS, Shell
from .._basis.recoil import specific_modes
from .._basis.spinors import flat
from .._basis.wigner import j_of, l_of, reduced_c, scalar_product, sign
from .._errors import USE_FROZEN_CORE, IntruderError
from .._numerics.arrays import Array
from .._numerics.memory import require
from .core import Core, place
from .fields import Orbitals, elements, potentials, vertices
from .variational import Restricted


class Excitation(NamedTuple):
    shells: str  # the two electrons that leave, as in "7s6p"
    into: str  # the l that they take, as in "sp"
    wave: int  # the highest l among the empty states


ByExcitation = dict[Excitation, Array]  # a sum, itemized by class of excitation


class Block(NamedTuple):
    from_core: bool  # whether p and q are the core orbitals
    s: Orbitals
    p: Orbitals
    q: Orbitals

    @property
    def share(self) -> int:
        """How often it counts in a sum that is symmetric in p and q: 2, 1 or 0, so that one order is enough."""
        return (self.p.kappa <= self.q.kappa) + (self.p.kappa < self.q.kappa)

    @property
    def exchanged(self) -> "Block":
        return self._replace(p=self.q, q=self.p)


def pair_momenta(kappa: int, other: int) -> Array:
    return np.arange(abs(abs(kappa) - abs(other)), abs(kappa) + abs(other))


@functools.cache
def multipoles(v: int, s: int, p: int, q: int) -> tuple[list[int], Array]:
    """For these κ, the k and the coefficients [J, k] in ⟨(pq)J|V|(vs)J⟩ = Σ_k coefficient ⟨p‖T^k‖v⟩·⟨q‖T^k‖s⟩."""
    lv, ls, lp, lq = l_of(np.array([v, s, p, q])).tolist()
    both = sorted(set(pair_momenta(v, p).tolist()) & set(pair_momenta(s, q).tolist()))
    ks, J = [k for k in both if (lv + lp + k) % 2 == (ls + lq + k) % 2 == 0], pair_momenta(v, s)[:, None]
    if not ks:
        return ks, np.zeros((len(J), 0))
    return ks, scalar_product(j_of(p), j_of(v), j_of(q), j_of(s), J, np.array(ks)) / np.sqrt(2 * J + 1)


class PairAmplitudes:
    """The excitations out of the core `shells` into the partial waves up to `l_max`. Negative energies stay out."""

    def __init__(self, core: Core, shells: tuple[Shell, ...], l_max: int) -> None:
        self.core, self.l_max, self._vertices = core, l_max, dict[tuple[int, Orbitals, Orbitals], Array]()
        self._amplitudes: dict[Orbitals, dict[Block, Array]] = defaultdict(dict)
        self._classes: dict[tuple[Shell, bool, int, int, int, int], list[Excitation]] = {}
        self.shells = {kappa: [s for s in shells if s.kappa == kappa] for kappa in sorted({s.kappa for s in shells})}
        waves = [kappa for kappa in range(-l_max - 1, l_max + 1) if kappa]
        holes = {kappa: np.array([place(s) for s in group]) for kappa, group in self.shells.items()}
        empty = {kappa: np.arange(core.occupied(kappa), core.spectrum(kappa).positive) for kappa in waves}
        # Indexed by "is in the core": the places of the states in the spectrum, and the states.
        self.rows = empty, holes
        self.sets = [{kappa: core.spectrum(kappa).states[i] for kappa, i in rows.items()} for rows in self.rows]

    def vertex(self, k: int, bra: Orbitals, ket: Orbitals) -> Array:
        """⟨p‖T^k_μ‖b⟩ as [b, p, μ]."""
        if (k, bra, ket) not in self._vertices:
            if len(bra) < len(ket):
                vertex = sign(bra.j - ket.j) * np.ascontiguousarray(self.vertex(k, ket, bra).swapaxes(0, 1))
            else:
                vertex = vertices(self.core.grid, k, bra.kappa, bra.values, ket.kappa, ket.values)
            self._vertices[k, bra, ket] = vertex
        return self._vertices[k, bra, ket]

    def forget(self, sets: set[Orbitals]) -> None:
        self._vertices = {key: vertex for key, vertex in self._vertices.items() if sets.isdisjoint(key[1:])}
        for v in sets:
            self._amplitudes.pop(v, None)

    def blocks(self, kappa: int) -> Iterator[Block]:
        for from_core in (False, True):
            pair = self.sets[from_core].values()
            for s, p, q in itertools.product(self.sets[not from_core].values(), pair, pair):
                if multipoles(kappa, s.kappa, p.kappa, q.kappa)[0] or multipoles(kappa, s.kappa, q.kappa, p.kappa)[0]:
                    yield Block(from_core, s, p, q)

    def interaction(self, v: Orbitals, block: Block) -> Array:
        """⟨(pq)J|V|(vs − sv)J⟩ as [J, s, p, q]."""
        _, s, p, q = block
        direct, first = multipoles(v.kappa, s.kappa, p.kappa, q.kappa)
        exchange, second = multipoles(v.kappa, s.kappa, q.kappa, p.kappa)
        J = pair_momenta(v.kappa, s.kappa)
        products = np.empty((len(direct) + len(exchange), len(s), len(p), len(q)))
        for out, k in zip(products, direct, strict=False):
            np.matmul(self.vertex(k, p, v)[0], self.vertex(k, q, s).mT, out=out)
        for out, k in zip(products[len(direct) :], exchange, strict=True):
            np.matmul(self.vertex(k, p, s), self.vertex(k, q, v)[0].T, out=out)
        return np.tensordot(np.hstack([first, -sign(p.j + q.j - J)[:, None] * second]), products, 1)

    def gap(self, v: Orbitals, block: Block) -> Array:
        """ε_v + ε_s − ε_p − ε_q as [s, p, q], which must not pass through zero."""
        from_core, s, p, q = block
        gap = (v.energies[0] + s.energies)[:, None, None] - np.add.outer(p.energies, q.energies)
        if gap.min() <= 0 if from_core else gap.max() >= 0:
            raise IntruderError(
                f"This state of {self.core.atom.name} lies among states with an excited core, where second order "
                f"has no meaning: take a lower state, or {USE_FROZEN_CORE}."
            )
        return gap

    def amplitude(self, v: Orbitals, block: Block) -> Array:
        """ρ_v as [J, s, p, q]."""
        (from_core, s, p, q), gap = block, self.gap(v, block)
        if isinstance(v, Restricted) and not from_core:
            return v.amplitude((s.kappa, p.kappa, q.kappa), self.interaction(v, block), gap)
        return self.interaction(v, block) / gap

    def stored(self, v: Orbitals, block: Block) -> Array:
        """The amplitude, which is kept for one order of p and q until v is forgotten."""
        if not block.share:
            phase = -sign(block.p.j + block.q.j - pair_momenta(v.kappa, block.s.kappa))
            return np.multiply(phase[:, None, None, None], self.stored(v, block.exchanged).mT, order="C")
        if block not in (known := self._amplitudes[v]):
            known[block] = self.amplitude(v, block)
        return known[block]

    def classes(self, shell: Shell, block: Block, wave: int = 0) -> list[Excitation]:
        """The class of each core orbital s of the block, or of each pair (p, q) of core orbitals."""
        from_core, s, p, q = block
        if not from_core:
            into = "".join(LETTERS[l] for l in sorted((p.l, q.l)))
            return [Excitation(shell.nl + a.nl, into, max(p.l, q.l, wave)) for a in self.shells[s.kappa]]
        into = LETTERS[shell.l] + LETTERS[s.l]
        holes = itertools.product(self.shells[p.kappa], self.shells[q.kappa])
        pairs = (sorted(pair, key=lambda a: (-a.n, -a.l)) for pair in holes)
        return [Excitation(a.nl + b.nl, into, max(s.l, wave)) for a, b in pairs]

    def add(self, tally: ByExcitation, shell: Shell, block: Block, values: Array, wave: int = 0) -> None:
        if (key := (shell, block.from_core, block.s.kappa, block.p.kappa, block.q.kappa, wave)) not in self._classes:
            self._classes[key] = self.classes(shell, block, wave)
        for excitation, value in zip(self._classes[key], values, strict=True):
            tally[excitation] += value

    def _by_multipole(self, v: Orbitals) -> Iterator[tuple[Block, int, Array]]:
        """Every block and k, with Σ_J of the amplitude times the coefficient of that k in ⟨ws|V|pq⟩."""
        for first in filter(lambda block: block.share, self.blocks(v.kappa)):
            rho, J = self.amplitude(v, first), pair_momenta(v.kappa, first.s.kappa)
            orders = (first, 1.0), (first.exchanged, -sign(first.p.j + first.q.j - J))
            for block, phase in orders[: first.share]:
                ks, angular = multipoles(v.kappa, block.s.kappa, block.p.kappa, block.q.kappa)
                parts = angular.T * phase * (2 * J + 1) / (2 * v.j + 1) @ rho.reshape(len(J), -1)
                for k, part in zip(ks, parts.reshape(-1, *rho.shape[1:]), strict=True):
                    yield block, k, part if block is first else part.mT

    def self_energy(self, shell: Shell, v: Orbitals, states: Orbitals, itemized: bool = True) -> ByExcitation:
        """⟨i|Σ(ε_v)|v⟩ for the `states` i, by class of excitation. Unless `itemized`, only the waves are told apart."""
        tally: ByExcitation = defaultdict(float)
        fields: dict[tuple[int, Orbitals], ByExcitation] = defaultdict(lambda: defaultdict(float))  # on p, as [p, μ]
        for block, k, rho in self._by_multipole(v):
            from_core, s, p, q = block
            if from_core:
                field = (rho.transpose(2, 1, 0) @ self.vertex(k, q, s).swapaxes(0, 1)).swapaxes(0, 1)  # [p, q, μ]
                values = field @ self.vertex(k, p, states).transpose(1, 2, 0)
                self.add(tally, shell, block, values.reshape(-1, len(states)))
            elif itemized:
                self.add(fields[k, p], shell, block, rho @ self.vertex(k, q, s))
            else:
                fields[k, p][Excitation("", "", max(p.l, q.l))] += (rho @ self.vertex(k, q, s)).sum(0)
        for (k, p), by_class in fields.items():
            acted = [np.einsum("pr,pcr->cr", potentials(self.core.grid, k, x), p.values) for x in by_class.values()]
            values = reduced_c(p.kappa, k, states.kappa) * flat(np.array(acted)) @ flat(states.values).T
            for excitation, value in zip(by_class, values, strict=True):
                tally[excitation] += value
        self.forget({v, states})
        return tally


@functools.lru_cache(maxsize=1)
def pairs_of(core: Core, shells: tuple[Shell, ...], l_max: int) -> PairAmplitudes:
    """All states and operators share the vertices of the core."""
    return PairAmplitudes(core, shells, l_max)


def require_pairs(core: Core, shells: tuple[Shell, ...], l_max: int, size: int, rank: int = 0) -> None:
    """Refuse a calculation whose vertices and amplitudes do not fit; `size` is 2j + 1 of the valence state."""
    states, waves = core.basis.size + core.basis.order, 2 * l_max + 1
    functions = sum(s.size for s in shells) * (2 * rank + 2 + size)
    dressing = 12 * sum(s.size for s in core.shells) * (4 * rank + 3)
    needed = 8.0 * states**2 * (2 * waves * functions + dressing + 8 * waves * (core.basis.order + 2))
    require(needed, f"Correlation up to l = {l_max}", "use a smaller basis or l_max, or fewer core shells")


def recoil_of_pairs(core: Core, v: Orbitals, shells: tuple[Shell, ...], l_max: int) -> float:
    """The specific mass shift S in the self-energy, δ⟨v|Σ|v⟩ = 2 Σ ⟨vs|S|pq⟩ ρ_v(pq; s)."""
    if not core.model.forces.recoil:
        return 0.0
    pairs, total = PairAmplitudes(core, shells, l_max), 0.0
    modes = specific_modes(core.atom, core.grid)
    leg = functools.cache(lambda x, bra, ket: elements(modes[x][1], bra, ket)[..., 0])
    for block in pairs.blocks(v.kappa):
        _, s, p, q = block
        if 1 in (ranks := multipoles(v.kappa, s.kappa, p.kappa, q.kappa))[0]:
            weights = (2 * pair_momenta(v.kappa, s.kappa) + 1) / (2 * abs(v.kappa)) * ranks[1][:, ranks[0].index(1)]
            rho = np.tensordot(weights, pairs.amplitude(v, block), 1)
            for x, (strength, _) in enumerate(modes):  # T† = −T
                total -= 2 * strength * np.einsum("spq,p,qs", rho, leg(x, p, v)[:, 0], leg(x, q, s))
    return float(total)
