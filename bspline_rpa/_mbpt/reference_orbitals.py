"""The core and the internal orbitals of a multireference CI: self-consistent in the mean of its references.

The core sees all electrons, and one in the shell a sees the average of configuration (Grant, Relativistic Quantum
Theory, Ch. 7; recalled),

    F_a = h + V_core + Σ_b ⟨q_a (q_b − δ_ab)⟩ / (⟨q_a⟩ (g_b − δ_ab)) V_b,

where V_b is the direct and exchange potential of the full shell b. Both j of a shell share their occupation, which
keeps the nonrelativistic limit. All is expanded in the states of the closed ion, which hold Breit, QED and recoil.
"""

from collections.abc import Sequence

import numpy as np
from jaxtyping import Float, Int

from .._atom.shells import Shell
from .._basis.splines import flat
from .._ci.terms import number_of
from .._errors import ConvergenceError
from .._numerics.arrays import Array
from .._numerics.extrapolation import Diis
from .core import Core, place
from .fields import MeanField, Orbitals, coulomb_modes, spherical
from .orbital_basis import Span, lowest_states, positive

_HARTREE_STEPS, _MOST_STEPS = 14, 60
_EXCHANGE = 3  # the highest l of an empty orbital that feels exchange with the valence shells
Matrices = dict[int, Float[Array, "state state"]]


def spherical_field(core: Core, charge: Array) -> Array:
    mode = coulomb_modes(core.grid, 0)
    return charge @ mode @ mode.T


def in_potential(orbitals: Orbitals, V: Float[Array, " r"]) -> Float[Array, "p p"]:
    return flat(orbitals.values * V) @ flat(orbitals.values).T


def outside(F: Array, rows: Float[Array, "orbital state"], count: int, least: float) -> Float[Array, "count state"]:
    """The lowest states of F that are orthogonal to these orbitals, which are lifted out of the way."""
    Q = np.eye(len(F)) - rows.T @ rows
    return lowest_states(Q @ F @ Q + 1e9 * rows.T @ rows, count, least)


class ReferenceOrbitals:
    """`occupations` has a row for each reference, with the electrons of the whole shell nl for each of the `shells`.

    With a `sigma` for the closed ion, the core stays as it is there.
    """

    def __init__(
        self,
        core: Core,
        shells: Sequence[Shell],
        occupations: Int[Array, "reference shell"],
        sigma: Matrices | None = None,
        tolerance: float = 1e-5,
    ) -> None:
        self.core, self.sigma, self.shells, self.is_relaxed = core, sigma or {}, tuple(shells), sigma is None
        same, self.full = np.equal.outer(*[[number_of(s) for s in shells]] * 2), np.array([4 * s.l + 2 for s in shells])
        self.n = (mean := occupations.mean(0)) / self.full
        self.shares = (occupations.T @ occupations / len(occupations) / mean[:, None] - same) / (self.full - same)
        self.rows = {shell: np.eye(len(positive(core, shell.kappa)))[place(shell)] for shell in core.shells}
        self.energies = {shell: core.orbital(shell).energies[0] for shell in core.shells}
        self._ion, self._kappas = self.orbitals(core.shells), sorted({s.kappa for s in (*core.shells, *shells)})
        self._start(same)
        self._converge(tolerance)

    def orbital(self, shell: Shell) -> Orbitals:
        return positive(self.core, shell.kappa).combined(self.rows[shell][None], np.array([self.energies[shell]]))

    def orbitals(self, shells: Sequence[Shell]) -> Float[Array, "shell 2 r"]:
        return np.concatenate([np.zeros((0, 2, len(self.core.grid.r))), *(self.orbital(s).values for s in shells)])

    def of_kappa(self, kappa: int, shells: Sequence[Shell]) -> Float[Array, "orbital state"]:
        return np.reshape([self.rows[s] for s in shells if s.kappa == kappa], (-1, len(positive(self.core, kappa))))

    def span(self, shells: Sequence[Shell]) -> Span:
        return {kappa: self.of_kappa(kappa, shells) for kappa in sorted({shell.kappa for shell in shells})}

    def _charges(self) -> Float[Array, "group r"]:
        """What relaxation adds to the core, and each full valence subshell."""
        closed = [s.size for s in self.core.shells] @ (self.orbitals(self.core.shells) ** 2 - self._ion**2).sum(1)
        return np.vstack([closed, (self.orbitals(self.shells) ** 2).sum(1) * [[s.size] for s in self.shells]])

    def mean_field(self) -> MeanField:
        """In the same groups."""
        closed = self.core.shells * self.is_relaxed
        kappa, count = np.array([s.kappa for s in (*closed, *closed, *self.shells)]), len(closed)
        values = np.concatenate([self._ion[:count], self.orbitals(closed), self.orbitals(self.shells)])
        groups = np.pad(np.eye(len(self.shells)), [(2 * count, 0), (1, 0)])
        groups[: 2 * count, 0] = np.repeat([-1, 1], count)
        return MeanField(self.core.grid, spherical(kappa, values, 2 * abs(kappa)), groups)

    def one_electron(self, kappa: int) -> Float[Array, "state state"]:
        return np.diag(positive(self.core, kappa).energies) + self.sigma.get(kappa, 0.0)

    def _solve(self, of_core: Matrices, of_shells: Sequence[Array]) -> None:
        """From the potential of each κ of the core, and of each valence shell."""
        for kappa, V in of_core.items():
            F, own = self.one_electron(kappa) + V, [shell for shell in self.core.shells if shell.kappa == kappa]
            for shell, row in zip(own, lowest_states(F, len(own)), strict=True):
                self._keep(shell, row, F)
        for a, (shell, V) in enumerate(zip(self.shells, of_shells, strict=True)):
            F, earlier = self.one_electron(shell.kappa) + V, self.core.shells + self.shells[:a]
            inner = self.of_kappa(shell.kappa, earlier)
            self._keep(shell, outside(F, inner, 1, min(np.diag(F).min(), 0.0))[0], F)

    def _keep(self, shell: Shell, row: Array, F: Array) -> None:
        self.rows[shell], self.energies[shell] = np.copysign(1, row @ self.rows.get(shell, row)) * row, row @ F @ row

    @property
    def _relaxing(self) -> list[int]:
        return sorted({shell.kappa for shell in self.core.shells if self.is_relaxed})

    def _start(self, same: Array) -> None:
        """Damped steps without exchange, in which an electron must not see itself."""
        states = {kappa: positive(self.core, kappa) for kappa in self._kappas}
        seen = np.column_stack([np.ones(len(same) + 1), np.vstack([self.n, self.shares * (1 - same / self.full)])])
        direct = np.zeros((len(seen), len(self.core.grid.r)))
        for step in range(_HARTREE_STEPS):
            of_core = {kappa: in_potential(states[kappa], direct[0]) for kappa in self._relaxing}
            self._solve(
                of_core, [in_potential(states[s.kappa], V) for s, V in zip(self.shells, direct[1:], strict=True)]
            )
            direct += (0.3 if step else 0.6) * (spherical_field(self.core, seen @ self._charges()) - direct)

    def _potentials(self) -> list[Float[Array, "state state"]]:
        """With exchange: for each κ of the core that relaxes, and then for each valence shell."""
        field, states = self.mean_field(), {kappa: positive(self.core, kappa) for kappa in self._kappas}
        V = {kappa: field(own, own) / np.sqrt(2 * abs(kappa)) for kappa, own in states.items()}
        of_shells = [V[shell.kappa] @ np.r_[1, shares] for shell, shares in zip(self.shells, self.shares, strict=True)]
        return [V[kappa] @ np.r_[1, self.n] for kappa in self._relaxing] + of_shells

    def _converge(self, tolerance: float) -> None:
        """The error is what the change of the potentials does to the orbitals. It grows with the ion's charge."""
        diis, used, count = Diis(8), self._potentials(), len(self._relaxing)
        tolerance *= max(self.core.atom.charge - self.n @ [shell.size for shell in self.shells] + 2, 1)
        for _ in range(_MOST_STEPS):
            self._solve(dict(zip(self._relaxing, used, strict=False)), used[count:])
            closed = [self.of_kappa(kappa, self.core.shells) for kappa in self._relaxing]
            rows, both = closed + [self.rows[s] for s in self.shells], list(zip(self._potentials(), used, strict=True))
            errors = np.concatenate([(own @ (new - old)).ravel() for own, (new, old) in zip(rows, both, strict=True)])
            if abs(errors).max() < tolerance:
                return
            mixed = diis(np.concatenate([(new + old).ravel() / 2 for new, old in both]), errors)
            parts = np.split(mixed, np.cumsum([V.size for V in used]))
            used = [part.reshape(V.shape) for part, V in zip(parts, used, strict=False)]
        raise ConvergenceError("The orbitals of the references did not converge: name other references.")

    def fock(self, kappas: Sequence[int], leaving: Shell | None = None) -> Matrices:
        """In the field of all electrons, or in that which an electron sees when it leaves this shell."""
        n = self.n if leaving is None else self.shares[self.shells.index(leaving)]
        field, direct, found = self.mean_field(), spherical_field(self.core, np.r_[1, n] @ self._charges()), {}
        for kappa in kappas:
            states = positive(self.core, kappa)
            if states.l <= _EXCHANGE:
                V = field(states, states) @ np.r_[1, n] / np.sqrt(2 * abs(kappa))
            else:
                V = in_potential(states, direct)
            found[kappa] = self.one_electron(kappa) + V
        return found

    def relaxation(self, sets: Sequence[Orbitals]) -> tuple[list[Array], float]:
        """What that of the core adds to h among these orbitals, and to its own energy."""
        field, energy = self.mean_field(), 0.0
        for shell in self.core.shells * self.is_relaxed:  # Tr δρ (F + ½ δV)
            energies = positive(self.core, shell.kappa).energies
            new, old = (field.scalar(one).item() for one in (self.orbital(shell), self.core.orbital(shell)))
            energy += shell.size * (self.rows[shell] ** 2 @ (energies - energies[place(shell)]) + (new - old) / 2)
        return [field.scalar(one) for one in sets], energy
