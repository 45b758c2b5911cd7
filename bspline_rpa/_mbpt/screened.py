"""Σ with the Coulomb interaction screened by the core's RPA (Dzuba, Flambaum and Sushkov, Phys. Lett. A 140, 493
(1989); recalled). The valence electron emits a root λ of the RPA and absorbs it again,

    Σ_wv = Σ_λn ⟨w|D_λ|n⟩ ⟨v|D_λ + X_λ|n⟩ / (ε − ε_n ∓ ω_λ),

where D and X are the direct and exchange potentials of the root, and the lower sign is for n in the core.
With bare excitations a → m as the roots this is the second order, so the difference is the screening.
"""

import functools
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from .._atom.shells import Shell
from .._basis.spinors import flat
from .._basis.splines import Grid
from .._basis.symmetry import connects
from .._basis.wigner import reduced_c, sign, spectator
from .._errors import USE_SECOND_ORDER, IntruderError
from .._numerics.arrays import Array
from .._numerics.progress import report
from .core import Core, place
from .fields import Orbitals, coulomb_modes, vertices
from .orbital_basis import positive, virtual
from .screening import _DEEPEST, CoreRoots, bare_energies, core_roots, outer_shells


class RootVertices(NamedTuple):
    """The vertices between v, the RPA roots of one rank and the states n of one κ. They do not depend on ε."""

    weight: int
    rank: int
    in_core: bool
    n: Orbitals
    omega: Array  # [λ]
    residues: Array  # [λ, μ], the Coulomb modes of D
    exchange: Array  # [n, λ], ⟨v‖X‖n⟩


def _vertex(grid: Grid, k: int, v: Orbitals, n: Orbitals) -> Array:
    """⟨v‖T^k_μ‖n⟩ as [n, μ], for a single orbital v."""
    return sign(v.j - n.j) * vertices(grid, k, n.kappa, n.values, v.kappa, v.values)[0]


def _potentials(grid: Grid, v: Orbitals, i: Orbitals) -> dict[int, Array]:
    """The potential of the charge density v·i for each k, as [i, r]."""
    ks = (k for k in range(abs(v.kappa) + abs(i.kappa)) if connects(v.kappa, k, k % 2, i.kappa))
    return {k: _vertex(grid, k, v, i) @ coulomb_modes(grid, k).T for k in ks}


def _exchange(rank: int, v: Orbitals, n: Orbitals, i: Orbitals, j: Orbitals, potentials: dict[int, Array]) -> Array:
    """⟨v‖X‖n⟩ for the densities |i⟩⟨j|, as [n, i or j]: one of the two is a single orbital."""
    angular = -spectator(i.j, j.j, np.array([*potentials]), v.j, n.j, rank) / np.sqrt((2 * v.j + 1) * (2 * n.j + 1))
    total: Array = sum(
        x * reduced_c(n.kappa, k, j.kappa) * potentials[k] for k, x in zip(potentials, angular, strict=True)
    )
    return flat(n.values) @ flat(total[:, None] * j.values).T


def _intermediate(core: Core, shells: tuple[Shell, ...], kappa: int, rank: int) -> Iterator[tuple[bool, Orbitals]]:
    """The intermediate states n of each κ, and whether they are in the core."""
    for other in range(-abs(kappa) - rank, abs(kappa) + rank + 1):
        if other and connects(kappa, rank, rank % 2, other):
            yield False, virtual(core, other)
            if holes := [place(shell) for shell in shells if shell.kappa == other]:
                yield True, core.spectrum(other).states[holes]


def root_vertices(core: Core, shells: tuple[Shell, ...], shell: Shell, roots: CoreRoots) -> Iterator[RootVertices]:
    """The vertices of the roots, and with the weight −1 those of the bare excitations, which second order has."""
    v, (rank, channels, omega, X, Y), grid = core.orbital(shell), roots, core.grid
    potentials = functools.cache(functools.partial(_potentials, grid, v))
    charges = np.vstack([vertices(grid, rank, m.kappa, m.values, a.kappa, a.values)[0] for a, m in channels])
    residues = X @ charges + Y @ charges
    for in_core, n in _intermediate(core, shells, shell.kappa, rank):
        up = np.hstack([_exchange(rank, v, n, m, a, potentials(m)) for a, m in channels])
        down = np.hstack([sign(a.j - m.j) * _exchange(rank, v, n, a, m, potentials(a)) for a, m in channels])
        forward, backward = (down, up) if in_core else (up, down)
        yield RootVertices(1, rank, in_core, n, omega, residues, forward @ X.T + backward @ Y.T)
        yield RootVertices(-1, rank, in_core, n, bare_energies(roots), charges, forward)


def emissions(core: Core, shells: tuple[Shell, ...], shell: Shell, l_max: int) -> list[RootVertices]:
    """What the orders beyond the second add to Σ, in the multipoles that lead to no wave above `l_max`."""
    found: list[RootVertices] = []
    for rank, depth in enumerate(_DEEPEST):
        outer = outer_shells(core, shells, depth)
        if rank + max(one.l for one in (*outer, shell)) <= l_max:
            report(f"screening of {shell}: rank {rank}")
            found += root_vertices(core, outer, shell, core_roots(core, outer, rank))
    return found


class Screened(NamedTuple):
    """Σ among the positive-energy states. Its exchange part is small, and is kept in the row and column of v."""

    core: Core
    shell: Shell
    emissions: list[RootVertices]

    def _propagator(self, one: RootVertices, energy: float) -> Array:
        gaps = energy - one.n.energies[:, None] + (one.omega if one.in_core else -one.omega)
        if not one.in_core and (gaps >= 0).any():
            raise IntruderError(
                f"{self.shell} of {self.core.atom.name} lies among states with an excited core: {USE_SECOND_ORDER}."
            )
        return one.weight / self.shell.size / gaps

    def _absorbed(self, one: RootVertices, amplitudes: Array) -> Array:
        """Σ_nλ amplitudes D_λ |n⟩ on the grid."""
        potentials = amplitudes @ one.residues @ coulomb_modes(self.core.grid, one.rank).T
        return reduced_c(self.shell.kappa, one.rank, one.n.kappa) * np.einsum("nr,ncr->cr", potentials, one.n.values)

    def at(self, energy: float) -> Callable[[Array], Array]:
        """The product of Σ(energy) with a vector."""
        w, grid = positive(self.core, self.shell.kappa), self.core.grid
        unit = np.eye(len(w))[place(self.shell)]
        terms = [(one, self._propagator(one, energy)) for one in self.emissions]

        def absorbed(emitted: Callable[[RootVertices], Array]) -> Array:
            function = sum((self._absorbed(one, G * emitted(one)) for one, G in terms), 0 * w.values[0])
            return flat(w.values) @ function.ravel()

        def times(vector: Array) -> Array:
            x = w.combined(vector[None], None)
            direct = absorbed(lambda one: _vertex(grid, one.rank, x, one.n) @ one.residues.T / (2 * one.rank + 1))
            return direct + half * (unit @ vector) + unit * (half @ vector)

        half = absorbed(lambda one: one.exchange) * (1 - unit / 2)
        return times
