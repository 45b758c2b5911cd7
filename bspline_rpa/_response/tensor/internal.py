"""The variables within the occupied orbitals, and their rows of the double commutator.

Excitations are the states of the active space other than the references, and the moves of a core electron into it.
De-excitations are the reverse of these moves, and of those from a fuller active shell to an emptier one.
Every row is the gradient Σ_s ⟨i|[H, O†_s]|s⟩ of the energy of a transition density, in which a move O′ has
⟨r|[O′_r, ·]|s⟩ in place of ⟨i|·|s⟩.
"""

import functools

import numpy as np
from jaxtyping import Float

from ..._basis.sparse import Sparse
from ..._basis.symmetry import Symmetry
from ..._basis.wigner import clebsch_gordan, triangle
from ..._ci.space import count_states
from ..._ci.states import listed
from ..._mcdf.energy import hamiltonian
from ..._numerics.arrays import Array, complement
from .channels import normalized
from .densities import Kets, TransitionDensity, commutator_parts, paired, transition_density
from .external import External
from .term import GroundTerm

_FULLER = 0.05  # by this much of a sublevel's occupation; between like shells a move is a zero mode
STATE, FILLING, ACTIVE, EMPTYING = range(4)  # the kinds of variables, of which the first two are excitations


def _moves(term: GroundTerm, final: Symmetry, frozen: frozenset[int]) -> Sparse:
    """(kind, to, of, n, k) of the operators [[a†_to a_of]^k × n]^J."""
    space, rho, first = term.space, np.diag(term.ground.state.rho), len(term.space.core)
    every, nl = np.arange(len(rho)), np.array([shell.nl for shell in space.orbitals])
    t = Sparse(of=every[:, None], to=every[first:])
    t = t.where(((term.l[t.of] + term.l[t.to] + term.odd) % 2 == final.odd) & ~np.isin(t.of, list(frozen)))
    filling, active = t.where(t.of < first), t.where((t.of >= first) & (nl[t.of] != nl[t.to]))
    active = active.where(rho[active.of] - rho[active.to] > _FULLER)
    t = filling.set(kind=FILLING) + (active.set(kind=ACTIVE) + filling.set(kind=EMPTYING)).rename(of="to", to="of")
    t = t.span("k", abs(space.j[t.to] - space.j[t.of]), space.j[t.to] + space.j[t.of]).span("n", 0, len(term.J) - 1)
    return t.where(triangle(t.k, term.J[t.n], final.J))


class Internal:
    """`combinations` of the states and the moves, in which the metric is ±1."""

    def __init__(self, term: GroundTerm, final: Symmetry, frozen: frozenset[int], backward: bool) -> None:
        self.term, self.final = term, final
        size = count_states(term.space, final)
        own = [c for one, c in zip(term.symmetries, term.vectors, strict=True) if one == final]
        self.levels, self.states = np.zeros(0), np.zeros((size, 0))
        if size > len(own):
            self.levels, self.states = self._levels(complement(np.reshape(own, (-1, size))).T)
        moves = _moves(term, final, frozen)
        self.moves = moves if backward else moves.where(moves.kind == FILLING)
        self.kind = np.r_[np.full(len(self.levels), STATE), self.moves.kind]
        self.combinations, self.norm, self.forward = self._orthonormal()

    def _levels(self, directions: Array) -> tuple[Array, Array]:
        ground = self.term.ground
        H = hamiltonian(ground.model, ground.state.integrals, self.final)
        energies, mixing = np.linalg.eigh(directions.T @ (H @ directions))
        return energies - ground.state.energies[self.term.number], directions @ mixing

    @functools.cached_property
    def operators(self) -> Sparse:
        return self.operators_at(self.final.J)

    def operators_at(self, M: float) -> Sparse:
        """O†_r of each move, as (i, r, particle, hole)."""
        term, every = self.term, np.arange(len(self.term.m))
        t = self.moves.set(i=len(self.levels) + np.arange(len(self.moves)))
        t = t.join(Sparse(to=term.shell, particle=every)).join(Sparse(of=term.shell, hole=every))
        t = t.join(Sparse(n=term.level, r=np.arange(len(term.M))))
        t = t.where(term.m[t.particle] - term.m[t.hole] + term.M[t.r] == M)
        if len(t):
            j, m, q = term.j, term.m, M - term.M[t.r]
            tensor = clebsch_gordan(j[t.hole], m[t.hole], t.k, q, j[t.particle]) / np.sqrt(2 * j[t.particle] + 1)
            t = t.times(np.sqrt(2 * t.k + 1) * tensor * clebsch_gordan(t.k, q, term.J[t.n], term.M[t.r], self.final.J))
        return t.keep("i r particle hole")

    @functools.cached_property
    def _parts(self) -> tuple[TransitionDensity, TransitionDensity]:
        return commutator_parts(self.term.density, self.operators)

    @functools.cached_property
    def density(self) -> TransitionDensity:
        (created, removed), space = self._parts, self.term.space
        one, two = created.one + removed.one, created.two + removed.two
        two += paired(two)
        if len(self.levels):
            rows, amplitudes = listed(space, self.final, self.states)
            entry, state = np.nonzero(amplitudes)
            bras, none = Kets(rows[entry], state, amplitudes[entry, state]), np.zeros(0, int)
            of_states = transition_density(space, bras, self.term.kets, Sparse(r=none, s=none))
            one, two = one + of_states.one, two + of_states.two
        return TransitionDensity(one.keep("r s a b"), two.keep("r s a b c d"))

    def _with_moves(self, t: Sparse, particle: str, hole: str) -> Float[Array, "i move"]:
        """Σ t[i, s, particle, hole] O†_s[particle, hole], with zeros in the columns of the states."""
        found = t.contracted(self.operators.rename(r="s", particle=particle, hole=hole))
        return found.dense(r=len(self.kind), i=len(self.kind))

    def _completed(self, matrix: Array, among_states: Array) -> Array:
        """The symmetric matrix, from the rows of the earlier kind. Their order of commutation gives ⟨i|H − E|j⟩."""
        matrix = (1 + np.sign(self.kind - self.kind[:, None])) * matrix
        return (matrix + matrix.T) / 2 + np.diag(np.pad(among_states, (0, len(self.moves))))

    @functools.cached_property
    def _overlap(self) -> Array:
        return self._with_moves(self.density.one, "a", "b")

    def _orthonormal(self) -> tuple[Array, Array, Array]:
        S, unit = self._completed(self._overlap, np.ones(len(self.levels))), np.eye(len(self.kind))
        states, parts = self.kind == STATE, []
        # Between active shells a de-excitation also excites a little, which the states cover.
        outside = unit - states[:, None] * S
        group = np.r_[np.zeros(len(self.levels)), np.minimum(self.moves.to, self.moves.of)]
        group = self.kind * len(self.term.m) + np.minimum(group, len(self.term.space.core))
        for one in np.unique(group[~states]):
            own = outside[:, group == one]
            mixing, norms = normalized(own.T @ S @ own)
            parts.append((own @ mixing, norms, np.full(len(norms), self.kind[group == one][0] == FILLING)))
        vectors, norms, forward = zip((unit[:, states], np.ones(states.sum()), states[states]), *parts, strict=True)
        return np.hstack(vectors), np.concatenate(norms), np.concatenate(forward)

    def gradient(self, density: TransitionDensity) -> Float[Array, "r move"]:
        ket, bra = self.term.fock(density.adjoint()), self.term.fock(density)
        return self._with_moves(ket, "p", "a") - self._with_moves(bra, "a", "p")

    def matrix(self) -> Float[Array, "internal internal"]:
        energies = np.r_[np.zeros(len(self.levels)), self.term.energies[self.moves.n]]
        rows = self.gradient(self.density) + self._overlap * energies
        return self.combinations.T @ self._completed(rows, self.levels) @ self.combinations

    def coupling(self, external: External) -> Float[Array, "variable internal"]:
        """A de-excitation O′ meets an excitation O† as ⟨r|[O′, H] O†|s⟩, which depends on the state O†|s⟩ alone."""
        rows, (one, two) = external.gradient(self.density, len(self.kind)), self._parts[1]
        if (self.kind > FILLING).any():
            exchanged = external.gradient(TransitionDensity(one, paired(two)), len(self.kind))
            rows -= external.forward[external.variables.alpha, None] * (self.kind > FILLING) * exchanged
        return rows @ self.combinations
