"""The sum of radiative capture over all shells nl, as the strength ½ p²σ.

Low shells have Dirac-Fock orbitals. Each of their series goes on as the hydrogenic one does, with the density 1/ν³ of
its quantum defect (Seaton, Rep. Prog. Phys. 46, 167 (1983); recalled). Shells of high l are hydrogenic.
"""

import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from .._atom.atom import Atom
from .._atom.configuration import Filling, capacity, filling, open_shells
from .._atom.shells import Shell, subshells
from .._basis.splines import Basis
from .._ci.labels import spelled
from .._ci.space import Space
from .._ci.terms import number_of
from .._errors import ConvergenceError
from .._mbpt.fields import Orbitals
from .._mcdf.box import DISTORTED, tail
from .._numerics.arrays import Array
from . import hydrogenic
from .distorted_waves import continuum_grid
from .frozen_ion import AVERAGE, Coupling, FrozenIon, Group, self_consistent
from .parentage import OpenShells, daughters, ground_level
from .subshells import Subshell

# The determinants up to which a configuration is split into levels. The ion's own, and its open shells, matter more.
_MOST_OUTER, _MOST_OPEN = 1000, 8000
_WEAKEST = 1e-8  # the share of a subshell below which a level is not reached


class Row(NamedTuple):
    label: str
    binding: float
    strength: Float[Array, " energy"]


class Captured(NamedTuple):
    """An electron in one shell nl. Where it has a `spin` S to couple to, it has subshells for S + ½ and for S − ½."""

    orbitals: dict[Shell, Orbitals]
    by_spin: list[list[Subshell]]
    spin: float = 0.0
    overlap: float = 1.0  # of the other electrons with those of the ion

    def strengths(
        self, epsilon: Array, shares: Float[Array, "level subshell"], high: Array, binding: Array = None
    ) -> Float[Array, "level energy"]:
        """`high` is the weight of S + ½ in each level."""
        return self.overlap**2 * sum(
            weight * share[:, None] * one.strength(epsilon, binding)
            for weight, own in zip((high, 1 - high), self.by_spin, strict=False)
            for share, one in zip(shares.T, own, strict=True)
        )


def ion_filling(atom: Atom) -> Filling:
    """The configuration of this atom before it gained its last electron."""
    return filling(atom._element, atom.electrons - 1)


def outermost(atom: Atom) -> int:
    return max((group[0].n for group in ion_filling(atom)), default=1)


def last_distorted(atom: Atom, n_max: int) -> int:
    return max(outermost(atom) + 5, n_max, 8)


def capture_basis(atom: Atom, n_max: int) -> Basis:
    n = last_distorted(atom, n_max)
    return Basis(96 + 3 * n, 8, n * (2 * n + 19) / atom._residual_charge)


def _determinants(filled: Filling) -> int:
    return math.prod(math.comb(capacity(group), q) for group, q in filled.items())


def _name(filled: Filling) -> str:
    return spelled(Space(()), tuple(number_of(group[0]) for group, q in filled.items() for _ in range(q)))


class Capture:
    """By the ground level of an ion. `atom` is the recombined one."""

    def __init__(self, atom: Atom, basis: Basis, n_max: int) -> None:
        self.atom, self.n_max, self.grid, self.filled = atom, n_max, continuum_grid(atom, basis), ion_filling(atom)
        self.open, self.n_last = open_shells(self.filled), last_distorted(atom, n_max)
        self.l_last = max([3, *(group[0].l + 1 for group in self.filled)])
        self.ion = FrozenIon(atom, self.grid, self.filled, self_consistent(atom, self.filled, self.grid))
        is_small = _determinants(self.open) <= _MOST_OPEN
        self.parent = ground_level(self.grid, self.filled, self.ion.orbitals) if is_small else None

    @property
    def initial(self) -> str:
        if not self.filled:
            return ""
        return self.parent.label if self.parent else f"{_name(self.open)} (average of the configuration)"

    def _with(self, group: Group) -> Filling:
        """The open shells after capture into this one."""
        return self.open | {group: self.open.get(group, 0) + 1}

    def _joining(self, group: Group) -> Captured:
        """An electron that joins an open shell changes all orbitals, while the free one has seen those of the ion."""
        orbitals = self_consistent(self.atom, self.filled | self._with(group), self.grid)
        own = [Subshell(self.ion, orbitals[shell], Coupling(leaving=group)) for shell in group]
        return Captured(orbitals, [own], overlap=self.ion.overlap(orbitals))

    def _outside(self, group: Group) -> Captured:
        """Any other leaves them as they are. The spin of the ion is that of Hund's rule."""
        ion, S = self.ion, sum(self.ion.unpaired.values()) / 2
        own = {shell: ion.empty(shell) for shell in group}
        if max(tail(self.grid, (one.values**2).sum((0, 1))) for one in own.values()) > DISTORTED:
            raise ConvergenceError(f"A box of {self.grid.radius:.4g} bohr distorts {group[0].nl}: use a larger radius.")
        couplings = (Coupling(alignment=1.0), Coupling(alignment=-1 - 1 / S)) if S else (AVERAGE,)
        by_spin = [[Subshell(ion, ion.empty(shell, one), one) for shell in group] for one in couplings]
        return Captured(ion.orbitals | own, by_spin, S)

    def _vacant(self, shell: Shell, group: Group) -> float:
        return 1 - (self.parent.occupied.get(shell, 0) if self.parent else self.open.get(group, 0) / capacity(group))

    def _levels(self, group: Group, epsilon: Array) -> list[Row]:
        """Or one row for the configuration as a whole."""
        captured, most = (
            (self._joining(group), _MOST_OPEN) if group in self.open else (self._outside(group), _MOST_OUTER)
        )
        final, S = self._with(group), captured.spin
        if not self.parent or group[0].n > self.n_max or _determinants(final) > most:
            binding = -np.average([captured.orbitals[a].energies[0] for a in group], weights=[a.size for a in group])
            vacant = np.array([[self._vacant(shell, group) for shell in group]])
            return [Row(_name(final), binding, captured.strengths(epsilon, vacant, (S + 1) / (2 * S + 1))[0])]
        found = daughters(OpenShells(self.grid, final, captured.orbitals), group, self.parent.symmetry)
        high = np.clip((found.spin_squared[:, None] - (S**2 - 1 / 4)) / (2 * S + 1), 0, 1) if S else 1.0
        strengths = captured.strengths(epsilon, found.shares, high, found.binding[:, None])
        reached = np.flatnonzero(found.shares.max(1) > _WEAKEST)
        return [Row(found.labels[i], found.binding[i], strengths[i]) for i in reached]

    def strengths(self, epsilon: Float[Array, " energy"]) -> tuple[list[Row], Float[Array, " energy"]]:
        """The levels up to `n_max`, most strongly bound first, and the sum over all higher shells."""
        z, last, listed = self.atom._residual_charge, self.n_last, list[Row]()
        by_shell = hydrogenic.by_shell(epsilon / z**2, self.atom.c) * z**2
        for n, l in [(i, l) for i in range(1, last + 1) for l in range(i)]:
            if (group := subshells(n, l)) in self.filled and group not in self.open:
                continue
            if l > self.l_last:
                found = [Row(_name(self._with(group)), z**2 / (2 * n**2), by_shell[n - 1, l].copy())]
            else:
                found = self._levels(group, epsilon)
            listed += found * (n <= self.n_max)
            strength = sum(row.strength for row in found)
            if n == last and l <= self.l_last:
                above = np.arange(n + 1, len(by_shell) + 1)[:, None]
                defect = n - z / math.sqrt(2 * np.mean([row.binding for row in found]))
                by_shell[n:, l] *= strength / by_shell[n - 1, l] * ((1 - defect / n) / (1 - defect / above)) ** 3
            by_shell[n - 1, l] = strength
        rest = by_shell[self.n_max :].sum((0, 1)) + hydrogenic.beyond(by_shell[-1].sum(0), epsilon / z**2)
        return sorted(listed, key=lambda row: -row.binding), rest
