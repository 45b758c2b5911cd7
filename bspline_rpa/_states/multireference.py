"""From references to correlated levels: the orbitals, the integrals, and the CI of each symmetry.

The Hamiltonian is that of CI+MBPT in the field of the core alone (Dzuba, Phys. Rev. A 71, 032512 (2005); recalled).
"""

import dataclasses
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from .._atom.atom import Atom
from .._atom.configuration import capacity
from .._atom.shells import spell
from .._basis.splines import Basis
from .._basis.symmetry import Symmetry
from .._ci.internal import InternalHamiltonian
from .._ci.multireference import MultireferenceHamiltonian, Reference, SymmetryBlock, contracted, internal_levels
from .._ci.parentage import Sector
from .._ci.transition_density import Amplitudes, amplitudes_of
from .._mbpt.core import Core, core_of, lowest_outside
from .._mbpt.orbital_basis import OrbitalBasis
from .._mbpt.pair_ci import PairHamiltonian
from .._mbpt.reference_orbitals import ReferenceOrbitals
from .._numerics.arrays import Array
from .._numerics.progress import report
from .frozen import effective_of
from .methods import CI
from .references import References
from .space import symmetry_name

L_MAX = 6
_LEAST = 3e-6  # the energy in hartree that a contracted state must give a level
_BREIT_RANK = 2
_SMALLEST_GAP = 0.05
Roots = tuple[tuple[Symmetry, tuple[int, ...]], ...]  # for each symmetry, the internal levels that are correlated


class CorrelatedLevel(NamedTuple):
    energy: float  # counted from the closed core
    symmetry: Symmetry
    number: int  # within its symmetry
    tail: float  # what the waves beyond the last add
    correlation: float  # what the external orbitals add
    internal: Float[Array, " CSF"]
    amplitudes: Amplitudes


def core_under(atom: Atom, references: References, basis: Basis, breit: bool) -> Core:
    shells = references.space.core
    return core_of(dataclasses.replace(atom, electrons=capacity(shells) + 1, core=spell(shells) or None), basis, breit)


class MultireferenceCI:
    """Without `external` orbitals it is the CI of the references alone, which tells the order of the levels."""

    def __init__(self, core: Core, references: References, breit: bool, method: CI, external: bool = True) -> None:
        space, sigma, self.method = references.space, effective_of(core, method), method
        report("orbitals of the references")
        orbitals = ReferenceOrbitals(core, sigma.orders[0].one if sigma else {}, space.active, references.occupations)
        self.span, self.energies = orbitals.span(
            (L_MAX if method.l_max is None else method.l_max) if external else None
        )
        self.orbital_basis = OrbitalBasis(core, (self.span,))
        pairs, leg = (
            PairHamiltonian(self.orbital_basis, lambda: sigma, breit, False, _BREIT_RANK),
            self.orbital_basis.leg,
        )
        internal = np.array([leg.index(s.kappa) + s.n - lowest_outside(space.core, s.kappa).n for s in space.active])

        def interaction(symmetry: Symmetry) -> tuple:
            own = Symmetry(round(symmetry.J), symmetry.odd)
            return pairs.states(own).expansion, pairs.interaction(own)(0)

        self.H = InternalHamiltonian(np.array(leg), internal, pairs.one_body(0), interaction)
        self.sector = Sector(space, lambda configurations: references.excitations(configurations) <= 2 * external)

    def internal_levels(self, symmetry: Symmetry, count: int) -> list[Reference]:
        return internal_levels(self.H, self.sector, symmetry, count)

    def solved(self, roots: Roots) -> tuple[MultireferenceHamiltonian, list[CorrelatedLevel]]:
        """So many of the lowest levels of each symmetry, in rising order."""
        H, found = self.H, list[CorrelatedLevel]()
        every = {symmetry: self.internal_levels(symmetry, numbers[-1] + 1) for symmetry, numbers in roots}
        chosen = {symmetry: [every[symmetry][n] for n in numbers] for symmetry, numbers in roots}
        gaps = np.maximum(self.energies[H.a] - self.energies[H.i].max(), _SMALLEST_GAP)
        report("contracting the internal states")
        parents = contracted(H, self.sector, [level for own in chosen.values() for level in own], gaps, _LEAST)
        whole = MultireferenceHamiltonian(H, self.sector, *parents)
        for symmetry, own in chosen.items():
            block = SymmetryBlock(whole, symmetry)
            report(f"CI of {symmetry_name(symmetry)}: {block.size:,} amplitudes")
            energies, tails, vectors = block.solved(len(own), np.transpose([level.vector for level in own]))
            for n, (energy, tail, vector) in enumerate(zip(energies, tails, vectors.T, strict=True)):
                internal = vector[: block.singles.start]
                correlation = energy - internal @ (block.internal @ internal) / (internal @ internal)
                energy += tail * self.method.extrapolate
                found.append(
                    CorrelatedLevel(energy, symmetry, n, tail, correlation, internal, amplitudes_of(block, vector))
                )
        whole.forget()
        return whole, sorted(found, key=lambda level: level[:3])
