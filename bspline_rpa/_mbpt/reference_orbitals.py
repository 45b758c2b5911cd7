"""The orbitals of a multireference CI: internal ones for the mean of its references, and natural orbitals outside them.

An electron in the shell a sees the average of configuration (Grant, Relativistic Quantum Theory, Ch. 7; recalled),

    F_a = F + Σ₁ + Σ_b ⟨q_a (q_b − δ_ab)⟩ / (⟨q_a⟩ (g_b − δ_ab)) V_b,

where V_b is the direct and exchange potential of the full shell b. Both j of a shell share their occupation, which
keeps the nonrelativistic limit. Single excitations correct what these orbitals miss, so a few iterations serve.
"""

import itertools
from collections.abc import Callable, Sequence

import numpy as np
from jaxtyping import Float, Int

from .._atom.shells import Shell
from .._basis.wigner import l_of
from .._ci.terms import number_of
from .._numerics.arrays import Array
from .core import Core
from .fields import MeanField, Orbitals, coulomb_modes, spherical
from .orbital_basis import (
    Span,
    completed,
    diagonalized,
    kappas_up_to,
    local,
    lowest_states,
    one_electron_matrix,
    pair_densities,
    virtual,
    with_core,
)

_HARTREE_STEPS, _FOCK_STEPS = 16, 3
_NATURAL = 5, 5, 5, 5, 4, 3, 2  # for each l


def spherical_field(core: Core, charge: Array) -> Array:
    mode = coulomb_modes(core.grid, 0)
    return mode @ (charge @ mode)


class ReferenceOrbitals:
    """`occupations` has a row for each reference, and the electrons of the whole shell nl for each of the `shells`.

    A shell that no reference fills is the leading natural orbital of its κ.
    """

    def __init__(
        self, core: Core, sigma: dict[int, Array], shells: Sequence[Shell], occupations: Int[Array, "reference shell"]
    ) -> None:
        held = occupations.any(0)
        self.correlating = [shell for shell, is_held in zip(shells, held, strict=True) if not is_held]
        shells, occupations = [shell for shell in shells if shell not in self.correlating], occupations[:, held]
        self.core, self.sigma, self.shells, self.occupations = core, sigma, shells, occupations
        self.rows, self.energies = dict[Shell, Array](), dict[Shell, float]()
        same = np.equal.outer(*[[number_of(shell) for shell in shells]] * 2)
        mean, self.full = occupations.mean(0), np.array([4 * shell.l + 2 for shell in shells])
        self.shares = (occupations.T @ occupations / len(occupations) / mean[:, None] - same) / (self.full - same)
        own = occupations[0] / self.full
        self.outer_shares = own * (1 - 1 / occupations[0].sum())
        # Without exchange an electron must not see itself.
        direct = np.zeros((len(shells), len(core.grid.r)))
        for step in range(_HARTREE_STEPS):
            self._solve(lambda a, direct=direct: local(core, shells[a].kappa, direct[a]))  # type: ignore[misc]
            charges = np.array([(self._orbital(shell).values[0] ** 2).sum(0) * shell.size for shell in shells])
            seen = self.shares * (1 - same / self.full) @ charges
            direct = direct + (0.4 if step else 0.7) * (np.array([spherical_field(core, x) for x in seen]) - direct)
        for _ in range(_FOCK_STEPS):
            potentials = self._potentials({shell.kappa for shell in shells})
            self._solve(lambda a, V=potentials: V[shells[a].kappa] @ self.shares[a])  # type: ignore[misc]

    def _orbital(self, shell: Shell) -> Orbitals:
        return virtual(self.core, shell.kappa).combined(self.rows[shell][None], np.array([self.energies[shell]]))

    def _outside(self, kappa: int, shells: Sequence[Shell]) -> Float[Array, "state virtual"]:
        size = len(virtual(self.core, kappa))
        return np.eye(size) - sum(
            (np.outer(*[self.rows[s]] * 2) for s in shells if s.kappa == kappa), np.zeros((size, size))
        )

    def _lowest(self, F: Array, kappa: int, shells: Sequence[Shell], count: int) -> Array:
        """The lowest states of F that are orthogonal to these shells. Those are lifted out of the way."""
        Q = self._outside(kappa, shells)
        return lowest_states(Q @ F @ Q + 1e6 * (np.eye(len(Q)) - Q), count, min(np.diag(F).min(), 0.0))

    def _solve(self, potential: Callable[[int], Array]) -> None:
        for a, shell in enumerate(self.shells):
            F = one_electron_matrix(self.core, self.sigma, shell.kappa) + potential(a)
            self.rows[shell] = row = self._lowest(F, shell.kappa, self.shells[:a], 1)[0]
            self.energies[shell] = row @ F @ row

    def _potentials(self, kappas: set[int]) -> dict[int, Float[Array, "virtual virtual shell"]]:
        """Of each full subshell."""
        kappa, values = (
            np.array([s.kappa for s in self.shells]),
            np.concatenate([self._orbital(s).values for s in self.shells]),
        )
        V = MeanField(self.core.grid, spherical(kappa, values, 2 * abs(kappa)), np.eye(len(kappa)))
        return {k: V(states := virtual(self.core, k), states) / np.sqrt(2 * abs(k)) for k in kappas}

    def span(self, l_max: int | None) -> tuple[Span, Float[Array, " orbital"]]:
        """For each κ its shells and, unless `l_max` is None, the external orbitals; and their energies."""
        if l_max is None:
            kappas = sorted({shell.kappa for shell in self.shells})
            own = {k: [shell for shell in self.shells if shell.kappa == k] for k in kappas}
            span = {k: with_core(self.core, k, np.array([self.rows[shell] for shell in own[k]])) for k in kappas}
            return span, np.array([self.energies[shell] for k in kappas for shell in own[k]])
        core, kappas = self.core, kappas_up_to(l_max)
        potentials, near = (
            self._potentials({k for k in kappas if l_of(k) <= 3}),
            np.array([s.size for s in self.shells]),
        )
        charge = sum(
            w * (self._orbital(s).values[0] ** 2).sum(0)
            for w, s in zip(self.outer_shares * near, self.shells, strict=True)
        )
        fock, outer, rows = {}, {}, {}
        for k in kappas:
            V = potentials[k] @ self.outer_shares if k in potentials else local(core, k, spherical_field(core, charge))
            fock[k] = F = one_electron_matrix(core, self.sigma, k) + V
            energies = virtual(core, k).energies
            rows[k] = self._lowest(
                F,
                k,
                self.shells,
                int((energies < 3e3 * abs(energies[0])).sum()) - sum(s.kappa == k for s in self.shells),
            )
            outer[k] = virtual(core, k).combined(rows[k], ((rows[k] @ F) * rows[k]).sum(1))
        mean = self.occupations.mean(0) * near / self.full
        sources = zip(np.sqrt(mean), map(self._orbital, self.shells), strict=True)
        pairs = [(x * y, v, w) for (x, v), (y, w) in itertools.combinations_with_replacement(sources, 2)]
        span, energies = {}, []
        for k, density in pair_densities(core, outer, pairs).items():
            held = [shell for shell in self.shells if shell.kappa == k]
            leading = np.linalg.eigh(density)[1].T[::-1][: sum(shell.kappa == k for shell in self.correlating)]
            # An orbital relaxes mostly by a change of its size.
            given = np.vstack([leading, *(rows[k] @ local(core, k, core.grid.r) @ self.rows[shell] for shell in held)])
            more = _NATURAL[min(l_of(k), len(_NATURAL) - 1)]
            internal, external = np.split(completed(given, density, more) @ rows[k], [len(leading)])
            external = np.vstack([internal, diagonalized(external, fock[k])])
            span[k] = with_core(core, k, np.vstack([*(self.rows[shell] for shell in held), external]))
            energies += [*(self.energies[shell] for shell in held), *((external @ fock[k]) * external).sum(1)]
        return span, np.array(energies)
