"""From references to correlated levels: the CI of the internal orbitals, its contraction, and that of each symmetry.

Singles and doubles lack the products of separate pair excitations. They add g (1 − w)/w of the correlation energy, for
the weight w of the references (Langhoff and Davidson, Int. J. Quantum Chem. 8, 61 (1974)). For N electrons g is
(N − 2)(N − 3)/(N(N − 1)) (Meissner, Chem. Phys. Lett. 146, 204 (1988)); both recalled.
"""

import dataclasses
import functools
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from .._atom.atom import Atom
from .._atom.configuration import capacity
from .._atom.shells import parse_shells, spell
from .._basis.splines import Basis
from .._basis.symmetry import Symmetry
from .._ci.configurations import Configurations
from .._ci.contraction import Contraction, contracted
from .._ci.internal import InternalHamiltonian
from .._ci.multireference import (
    TOLERANCE,
    MultireferenceHamiltonian,
    Reference,
    SymmetryBlock,
    levels_like,
    lowest_levels,
)
from .._ci.parentage import Sector, require_sectors
from .._ci.selection import selected, shifts
from .._errors import InputError
from .._io.checkpoint import Checkpoint
from .._mbpt.core import Core, core_of
from .._mbpt.external_orbitals import Polarized
from .._mbpt.partial_waves import ALL_ORDER
from .._mbpt.valence_hamiltonian import Options, ValenceHamiltonian
from .._numerics.arrays import Array
from .._numerics.progress import report
from .frozen import closed_energy, effective_of
from .methods import CI, FROZEN
from .references import References
from .space import symmetry_name
from .wave_functions import Contributions, CorrelatedLevel, WaveFunctions

_SMALLEST_GAP = 0.05
_SMOOTH = 1e-5
_SOUND = 0.75  # the least weight of the references that is trusted to tell the higher excitations


class Target(NamedTuple):
    """The lowest levels of one configuration and symmetry."""

    symmetry: Symmetry
    occupations: tuple[int, ...]  # of each internal shell nl
    levels: int


@dataclass(frozen=True, eq=False, kw_only=True)
class MultireferenceLevels(WaveFunctions):
    ci: "MultireferenceCI"
    contraction: Contraction


def ion_under(atom: Atom, references: References) -> Atom:
    """The core with one electron."""
    shells = references.space.core
    return dataclasses.replace(atom, electrons=capacity(shells) + 1, core=spell(shells) or None)


def core_under(atom: Atom, references: References, basis: Basis, breit: bool) -> Core:
    return core_of(ion_under(atom, references), basis, breit)


def _tolerance_for_lines(atom: Atom) -> float:
    """The error of a vector mixes the LS terms, as the preconditioner is diagonal in jj coupling.

    A line between terms of different spin lives on their true mixing, 1e-3 in carbon, and the error must be far less.
    """
    return float(np.clip(1e-2 * (atom.Z / atom.c) ** 3, 1e-7, TOLERANCE))


def l_max_of(method: CI, references: References) -> int:
    usual = 6 + max(max(shell.l for shell in references.space.orbitals) - 2, 0)
    return usual if method.l_max is None else method.l_max


def _options(core: Core, references: References, breit: bool, method: CI, tolerance: float) -> Options:
    holes = None if method.shells is None else parse_shells(method.shells, "shells")
    if absent := set(holes or ()) - set(core.shells):
        cure = f"choose from {spell(core.shells) or 'none'}"
        raise InputError(f"{spell(absent)} is not in the core of these levels: {cure}.")
    all_orders = effective_of(core, method) if method.core == ALL_ORDER else None
    holes, l_max = () if method.core in (FROZEN, ALL_ORDER) else holes, l_max_of(method, references)
    return Options(method.external, l_max, method.extrapolate, breit, holes, all_orders, tolerance / 30)


def internal_levels(whole: InternalHamiltonian, sector: Sector, targets: Sequence[Target]) -> list[Reference]:
    found = list[Reference]()
    for symmetry in sorted({target.symmetry for target in targets}):
        report(f"the internal CI of {symmetry_name(symmetry)}")
        H, guesses = whole.matrix(sector, symmetry), []
        occupations = sector.configurations.occupations[sector.configuration[sector.of(symmetry)]]
        for target in (target for target in targets if target.symmetry == symmetry):
            rows = np.flatnonzero((occupations == target.occupations).all(1))
            guesses.append(np.zeros((len(occupations), target.levels)))
            guesses[-1][rows] = lowest_levels(H[rows][:, rows], target.levels)[1]
        energies, vectors = levels_like(H, np.hstack(guesses))
        found += [Reference(energy, symmetry, vector) for energy, vector in zip(energies, vectors.T, strict=True)]
    return found


class MultireferenceCI:
    """The orbitals and the Hamiltonian of some references.

    Its vectors serve lines, unless it is `rough`. It is `smooth` if its energies go into a difference.
    """

    def __init__(
        self,
        core: Core,
        references: References,
        breit: bool,
        method: CI,
        polarized: Polarized | None = None,
        *,
        potentials: Float[Array, "r change"] | None = None,
        rough: bool = False,
        smooth: bool = False,
    ) -> None:
        require_sectors(references.configurations.below.below.above)  # before the orbitals, which take time
        self.references, self.method = references, method
        tolerance = TOLERANCE if rough else _tolerance_for_lines(core.atom)
        self.tolerance, shells = min(tolerance, _SMOOTH) if smooth else tolerance, references.space.active
        self.options = _options(core, references, breit, method, _SMOOTH if smooth else TOLERANCE)
        self.valence = ValenceHamiltonian(
            core, shells, references.occupations, self.options, polarized or {}, potentials
        )
        self.H, self._origins = self.valence.H, dict[Sector, float]()

    def sector(self, references: Configurations, like: Sector | None = None) -> Sector:
        """The internal CSFs. The mean of their shifts goes into the origin, as Q and P would have it too."""
        report("the CSFs of the internal orbitals")
        sector = like or Sector(selected(self.H, references))
        own = shifts(self.H, references, sector.configurations)
        mean = own[sector.configurations.within(references)].mean()
        self.H.shifts[sector] = (own - mean)[sector.configuration]
        self._origins[sector] = closed_energy(self.valence.core) + self.valence.relaxation + mean
        return sector

    def contracted(
        self, sector: Sector, levels: Sequence[Reference], like: Contraction | None = None
    ) -> MultireferenceLevels:
        """As yet without levels."""
        report("contracting the internal states")
        inner, outer = (self.valence.energies[one.numbers] for one in (self.H.inner, self.H.outer))
        depth = inner.max() - np.average(inner, weights=self.references.occupations[0])
        gaps = np.maximum(outer - inner.max(), 0.0) + depth + _SMALLEST_GAP
        contraction = contracted(self.H, sector, levels, gaps, self.method.external, like)
        rounded = self.tolerance > _SMOOTH  # single precision stalls at up to 4e-7
        whole = MultireferenceHamiltonian(self.H, sector, contraction.ones, contraction.twos, self.tolerance, rounded)
        whole.require(Counter(level.symmetry for level in levels))
        return MultireferenceLevels(self.valence.orbital_basis, whole, [], ci=self, contraction=contraction)

    def solved(
        self, sector: Sector, targets: Sequence[Target], like: Contraction | None = None, file: Checkpoint | None = None
    ) -> MultireferenceLevels:
        """With the levels in rising order."""
        found = self.contracted(sector, internal := internal_levels(self.H, sector, targets), like)
        for symmetry in sorted({level.symmetry for level in internal}):
            found.levels.extend(self.correlated(found, internal, symmetry, file))
        found.levels.sort(key=lambda level: level[:3])
        found.hamiltonian.forget()
        return found

    def correlated(
        self,
        found: MultireferenceLevels,
        internal: Sequence[Reference],
        symmetry: Symmetry,
        file: Checkpoint | None = None,
    ) -> list[CorrelatedLevel]:
        """The levels of one symmetry."""
        block, every = SymmetryBlock(found.hamiltonian, symmetry), sorted({level.symmetry for level in internal})
        name = f"{symmetry_name(symmetry)}, {every.index(symmetry) + 1} of {len(every)}: {block.size:,} amplitudes"
        report(f"CI of {name}")
        start = np.transpose([level.vector for level in internal if level.symmetry == symmetry])
        if file is None:
            return self._levels(block, found.contraction, start, *block.solved(start))
        guess = file.get(name, (block.size, start.shape[1]))
        energies, vectors = block.solved(start, guess, functools.partial(file.keep, name))
        file.keep(name, vectors, is_final=True)
        return self._levels(block, found.contraction, start, energies, vectors)

    def _levels(
        self, block: SymmetryBlock, contraction: Contraction, start: Array, energies: Array, vectors: Array
    ) -> list[CorrelatedLevel]:
        sector = block.whole.sector
        symmetry = block.symmetry
        internal = vectors[: block.internal]
        main = contraction.main
        owner, N = sector.configuration[own := sector.of(symmetry)], int(main.occupations[0].sum())
        references = internal * sector.configurations.within(main)[owner, None]
        references /= np.sqrt(weights := (references**2).sum(0))
        correlation = energies - (references * (self.H.matrix(sector, symmetry) @ references)).sum(0)
        steps = self.valence.sigma, self.valence.remainder
        sigma, remainder = (np.diag(self.H.among(sector, symmetry, references, one)) for one in steps)
        shares = (start.T @ references) ** 2
        lost = correlation * (contraction.lost[symmetry][: len(shares)] @ shares) / shares.sum(0)
        g = (N - 2) * (N - 3) / (N * (N - 1)) if N > 3 else 0.0
        higher = g * (correlation + lost) * (1 / np.maximum(weights, _SOUND) - 1)
        dropped, found = self.H.shifts[sector][own] @ references**2, []
        for n, parts in enumerate(
            zip(energies, correlation, weights, sigma, remainder, dropped, lost, higher, strict=True)
        ):
            leading = sector.leading(symmetry, internal[:, n])
            total = self._origins[sector] + energies[n] + lost[n] + higher[n]
            found.append(
                CorrelatedLevel(total, symmetry, n, Contributions(*parts), vectors[:, n], leading, block.internal)
            )
        return found
