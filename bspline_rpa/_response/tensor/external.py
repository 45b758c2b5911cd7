"""The double commutator among the channels, whose electron is outside the occupied orbitals.

It has the form of the orbital block at J=0 (Huang and Johnson 1982, Eqs. (4.10) and (4.11)). With the perturbed
orbitals w_b = O†φ_b of an excitation and z_a = Oφ_a of a de-excitation, and a prime for those of the bra, it is

    Σ γ_ab ⟨w′_a|h|w_b⟩ + Σ Γ_abcd (w′_a w_b|cd) + the ion's energy,    the same for z,
    + Σ Γ_abcd (w′_a b − a z′_b | c w_d − z_c d).
"""

import functools
from collections.abc import Sequence

import numpy as np
import scipy.linalg
import scipy.sparse
from jaxtyping import Float

from ..._basis.interaction import terms_of
from ..._basis.sparse import Sparse
from ..._basis.spinors import Spinors, unpadded_size
from ..._basis.wigner import j_of, sign, wigner_eckart
from ..._mcdf.channels import vertices
from ..._mcdf.energy_tables import interaction_modes
from ..._mcdf.hessian import Hessian, vertices_of
from ..._mcdf.hessian_tables import VertexTables, active_legs, vertex_table
from ..._mcdf.variables import Variables, position
from ..._numerics.arrays import Array, sparse_dot
from .channels import CoupledChannels, for_direction
from .densities import TransitionDensity
from .term import GroundTerm


class External:
    """A variable is a channel α and an empty state p. Those of positive energy come first."""

    def __init__(self, term: GroundTerm, groups: Sequence[CoupledChannels], spinors: Spinors) -> None:
        model, space = term.ground.model, term.space
        self.term, self.groups = term, groups
        self.kappa = np.concatenate([group.kappa for group in groups])
        self.forward = np.concatenate([np.full(len(group.kappa), group.parents.forward) for group in groups])
        self.norm = np.concatenate([group.parents.norm[group.parent] for group in groups])
        energies = (group.parents.energy[np.ix_(group.parent, group.parent)] for group in groups)
        self.energy = (self.kappa[:, None] == self.kappa) * scipy.linalg.block_diag(*energies)
        self.spinors = spinors.only(self.kappa)
        self.rows = self.spinors.row(self.kappa)
        beyond = max(int(abs(self.kappa).max() - abs(space.kappa).max()), 0)
        self.modes, self.fields = interaction_modes(space, beyond, model.forces), model.fields(beyond)
        self.slots = vertices(space, Sparse(kappa=self.kappa), self.modes)
        t, live = Sparse(alpha=np.arange(len(self.kappa))), unpadded_size(model.padded, self.kappa)
        positive = t.span("p", (self.kappa[:, None] == space.kappa).sum(1), live - 1)
        self.variables, self.positive = positive + t.span("p", model.padded, model.padded + live - 1), len(positive)

    @functools.cached_property
    def operators(self) -> Sparse:
        starts = np.cumsum([0, *(len(group.kappa) for group in self.groups)])
        own = (group.operators(self.term, group.final.J) for group in self.groups)
        return functools.reduce(Sparse.__add__, (U.set(alpha=U.alpha + i) for U, i in zip(own, starts, strict=False)))

    @functools.cached_property
    def vertex(self) -> Float[Array, "kappa slot mu p"]:
        tables = VertexTables(*vertex_table(self.term.space, self.slots, self.modes), int(self.slots.slot.max()) + 1)
        return vertices_of(tables, self.fields, self.spinors.values, self.term.ground.state.integrals.orbitals)

    def commutator(self, ends: Sparse, k: int, adjoint: float) -> Sparse:
        """[T, O†]_cd = ⟨c|T|w_d⟩ − ⟨z_c|T|d⟩ as (alpha, b, s, c, d): the coefficient of the reduced ⟨p‖T‖b⟩.

        `ends` lists the (kappa, b) that T of this rank joins, and `adjoint` is its sign η.
        """
        term, every = self.term, np.arange(len(self.term.m))
        t = self.operators.join(ends.join(Sparse(b=term.shell, other=every)))
        forward, m = self.forward[t.alpha], t.twice_m / 2
        turned = adjoint * sign(m - term.m[t.other])  # T_q† = η (−1)^q T_−q
        t = t.set(c=np.where(forward, t.other, t.a), d=np.where(forward, t.a, t.other))
        t = t.times(np.where(forward, turned, -1.0) * term.from_channel(t.kappa, m, k, t.other))
        return Sparse(t.value, **{name: t.indices[name] for name in "alpha b s c d".split()})

    @functools.cached_property
    def _legs(self) -> list[Sparse]:
        """For each mode the commutator as (leg, s, c, d), where a leg is a place in [α, slot]."""
        found, space, width = [], self.term.space, self.vertex.shape[1]
        for x, (k, adjoint) in enumerate(zip(self.modes.k, self.modes.adjoint, strict=True)):
            own = self.slots.where(self.slots.x == x)
            slot = own.times(own.slot).dense(row=len(self.vertex), b=len(space.orbitals)).astype(int)
            t = self.commutator(Sparse(kappa=own.kappa, b=own.b), k, adjoint)
            found.append(Sparse(t.value, leg=t.alpha * width + slot[self.rows[t.alpha], t.b], s=t.s, c=t.c, d=t.d))
        return found

    def _local(self, group: CoupledChannels) -> Float[Array, "dirac r alpha beta"]:
        """The potential of the other electrons between the channels of one direction."""
        term, integrals, parents = self.term, self.term.ground.state.integrals, group.parents
        terms, angular = terms_of(self.modes, group.kappa[:, None], group.kappa)
        t, count = group.components(group.final.J), len(group.kappa)
        j, m = j_of(group.kappa[t.alpha]), t.twice_m / 2
        coupling = scipy.sparse.csr_array((t.value, (t.alpha, np.arange(len(t)))), (count, len(t)))
        found = np.zeros((max(terms.dirac) + 1, self.fields.radial.shape[1], count * count))
        for x, pairs in enumerate(integrals.pairs):
            density = term.by_pair(term.density.two, x, "d", "c")
            factor, used = wigner_eckart(j[:, None], m[:, None], self.modes.k[x], j, m), np.unique(density.l)
            coefficients = np.zeros((len(used), count, count))
            for out, l in zip(coefficients, used, strict=True):
                matrix = for_direction(term, term.matrix(density.where(density.l == l)), parents.forward)
                among = (parents.amplitudes @ matrix @ parents.amplitudes.T)[np.ix_(t.sublevel, t.sublevel)]
                out[:] = self.modes.strength[x] * coupling @ (coupling @ (factor * among).T).T
            for i in np.flatnonzero(np.array(terms.x) == x):
                potentials = self.fields.radial[i] @ pairs[used].T
                found[terms.dirac[i]] += potentials @ (angular[i] * coefficients).reshape(len(used), count * count)
        return found.reshape(*found.shape[:2], count, count)

    def _potential(self) -> Float[Array, "alpha beta dirac r"]:
        """Stored with the channels last, as the product with a vector reads it."""
        blocks, first = [self._local(group) for group in self.groups], 0
        found = np.zeros((*blocks[0].shape[:2], len(self.kappa), len(self.kappa)))
        for block in blocks:
            found[..., first : first + block.shape[2], first : first + block.shape[2]] = block
            first += block.shape[2]
        return found.transpose(2, 3, 0, 1)

    def hessian(self, internal: Array, coupling: Array) -> Hessian:
        """With these dense blocks for the internal variables. All of M takes the place of P + Q."""
        term, two, v = self.term, self.term.density.two, self.variables
        used = np.unique(np.concatenate([t.leg for t in self._legs]))
        alpha, slot = np.divmod(used, self.vertex.shape[1])
        legs = active_legs(
            Sparse(alpha=alpha, slot=slot, a=0, row=self.rows[alpha]).join(self.slots), self.slots, len(self.kappa)
        )
        shape = len(term.M), len(term.m), len(term.m)
        places = (np.ravel_multi_index(index, shape) for index in ((two.r, two.b, two.a), (two.s, two.c, two.d)))
        gamma = scipy.sparse.csr_array((two.value, tuple(places)), (np.prod(shape),) * 2)
        among = np.zeros((*legs.place.shape, legs.place.shape[1]))
        for out, t, strength in zip(among, self._legs, self.modes.strength, strict=False):
            index = legs.number.ravel()[t.leg], np.ravel_multi_index((t.s, t.c, t.d), shape)
            matrix = scipy.sparse.csr_array((t.value, index), (len(out), gamma.shape[0]))
            out[:] = strength * (matrix @ gamma @ matrix.T).toarray()
        ones, none = np.ones(len(v)), np.zeros(0, int)
        return Hessian(
            spinors=self.spinors.values,
            h=self.spinors.h,
            rho=np.diag(self.norm),
            epsilon=-self.energy,
            potential=self._potential(),
            slope=self.fields.slope,
            vertex=self.vertex,
            terms=np.zeros((5, 0), int),
            upper=none,
            coefficient=np.zeros(0),
            legs=legs,
            among_legs=np.broadcast_to(among, (2, *among.shape)),
            negative=self.diagonal[self.positive :],
            ci=internal,
            ci_coupling=coupling[None],
            variables=Variables(np.array([v.alpha] * 2), np.array([v.p] * 2), np.array([[ones, 0 * ones]]), ones, none),
            rows=tuple(self.rows.tolist()),
            positive=self.positive,
            padded=term.ground.model.padded,
        )

    @property
    def diagonal(self) -> Float[Array, " variable"]:
        """Roughly that of M."""
        alpha, p = self.variables.alpha, self.variables.p
        return self.norm[alpha] * self.spinors.energies[self.rows[alpha], p] + np.diag(self.energy)[alpha]

    def gradient(self, density: TransitionDensity, count: int) -> Float[Array, "variable r"]:
        """Σ_s ⟨r|[H, O†_s]|s⟩, for a transition density from the references to `count` other states r."""
        term, space, (_, width, _, states) = self.term, self.term.space, self.vertex.shape
        ends = Sparse(kappa=space.kappa, b=np.arange(len(space.kappa)))
        t = density.one.rename(a="c", b="d").contracted(self.commutator(ends, 0, 1.0))
        h, size = self.spinors.h[:, position(space)], len(self.kappa) * count
        source, weight = self.rows[t.alpha] * h.shape[1] + t.b, t.value * np.sqrt(2 * space.j[t.b] + 1)
        found = sparse_dot(t.alpha * count + t.r, source, weight, h.reshape(-1, states), size)
        for x, pairs in enumerate(term.ground.state.integrals.pairs):
            t = term.by_pair(density.two, x, "b", "a").contracted(self._legs[x])
            alpha, slot = np.divmod(t.leg, width)
            if len(t):
                used, place = np.unique(self.rows[alpha] * width + slot, return_inverse=True)
                triples = (pairs @ self.vertex.reshape(-1, *self.vertex.shape[2:])[used]).reshape(-1, states)
                weight = self.modes.strength[x] * t.value
                found += sparse_dot(alpha * count + t.r, place * len(pairs) + t.l, weight, triples, size)
        return found.reshape(len(self.kappa), count, states)[self.variables.alpha, :, self.variables.p]
