"""The spectrum that a level of the multireference CI reaches in a field, as pseudostates.

The field polarizes each valence orbital, φ → (F − ε)⁻¹ rᵏ φ. These orbitals join the internal ones, so that the answer
of the level is correlated as fully as the level itself. The solutions of (H − E + η) x = Σ t |Ψ⟩ for a few η then span
the pseudostates (Dalgarno and Lewis, Proc. R. Soc. A 233, 70 (1955); recalled).
"""

from collections import Counter
from collections.abc import Sequence

import numpy as np
from jaxtyping import Float

from .._atom.configuration import Filling
from .._atom.shells import Shell, subshells
from .._basis.symmetry import Symmetry
from .._ci.multireference import Reference, SymmetryBlock, preconditioner
from .._ci.one_body import Removals, image, in_sector
from .._ci.parentage import Sparse
from .._errors import ConvergenceError, InputError
from .._mbpt.core import lowest_outside
from .._numerics.arrays import Array
from .._numerics.davidson import responses
from .._numerics.progress import report
from .frozen import FrozenCore
from .multireference import CorrelatedLevel, MultireferenceCI, Target, WaveFunctions, internal_levels
from .multireference_names import names_in
from .poles import Poles, joined
from .references import HIGHEST_L, References
from .space import symmetry_name

_SHIFTS = np.array([0.0, 0.5, 3.0])  # η, in units of the binding energy
_TOLERANCE = 3e-3  # of x; the error of a polarizability is the square
_SOFT = 0.03  # a shell is polarized among the internal orbitals if it gives this much of the largest share


def _polarized(
    theory: FrozenCore, references: References, filled: Filling, rank: int
) -> dict[Shell, tuple[Shell, int]]:
    """The further internal shells, each with the orbital whose answer it is. α goes as q ⟨r²⟩²."""
    radial, grid, found = theory.radial, theory.grid, dict[Shell, tuple[Shell, int]]()
    squares = dict(zip(radial.shells, (radial.at(grid.r) ** 2).sum(1) @ (grid.r**2 * grid.w), strict=True))
    shares = {own[-1]: q * squares[own[-1]] ** 2 for own, q in filled.items() if own[-1] in references.space.active}
    for source in sorted(shares, key=lambda shell: -shares[shell]):
        if source.l + rank > HIGHEST_L and shares[source] > _SOFT * max(shares.values()):
            limit = f"use a rank up to {HIGHEST_L - source.l}, or levels by MCDF"
            raise InputError(f"A field of rank {rank} takes {source.nl} beyond the internal shells of CI: {limit}.")
        for l in range(abs(source.l - rank), source.l + rank + 1, 2):
            if shares[source] > _SOFT * max(shares.values()) and not any(shell.l == l for shell in found):
                n = lowest_outside(references.space.orbitals, -l - 1).n
                found |= dict.fromkeys(subshells(n, l), (source, rank))
    return found


def _enlarged(
    theory: FrozenCore, old: References, targets: Sequence[Target], near: Sequence[CorrelatedLevel], rank: int
) -> tuple[MultireferenceCI, list[Target]]:
    """With the references of these levels alone, and the polarized orbitals of the first, whose target comes first."""
    fillings = {level.leading: old.filling_of(level.leading) for level in near}
    references = old.of_only(list(fillings.values()))
    references = references.with_shells(polarized := _polarized(theory, references, fillings[near[0].leading], rank))
    counts = Counter((level.symmetry, level.leading) for level in near)
    counts |= Counter({target[:2]: target.levels for target in targets if target[:2] in counts})
    own = [Target(one, tuple(references.row_of(fillings[row]).tolist()), n) for (one, row), n in counts.items()]
    return MultireferenceCI(theory.core, references, theory.breit, theory.options, polarized=polarized), own


def _internal_answer(H: Sparse, source: Array, energy: float, known: Float[Array, "CSF level"]) -> list[Array]:
    """The direction of (H − E)⁻¹ source, outside the levels that are correlated anyway."""
    if np.linalg.norm(source := source - known @ (source @ known)) < 1e-9:
        return []
    *_, x = responses(H.dot, preconditioner(H, H.diagonal())[0], known, source, np.array([energy]), _TOLERANCE)
    return [x[:, 0] / np.linalg.norm(x)]


def _with_answers(
    ci: MultireferenceCI, targets: Sequence[Target], number: int, t: Array, rank: int, finals: Sequence[Symmetry]
) -> tuple[WaveFunctions, list[Reference]]:
    """A contraction for the targets, and for the answer of the level of this number in the first."""
    sector, inside = ci.sector(ci.references.configurations), t[np.ix_(ci.valence.internal, ci.valence.internal)]
    internal, start = internal_levels(ci.H, sector, targets), internal_levels(ci.H, sector, targets[:1])[number]
    answers = []
    for final in (final for final in finals if final in sector.by_symmetry):
        source = in_sector(sector, inside, rank, final, start.symmetry, start.vector[:, None])[:, 0]
        known = np.reshape([level.vector for level in internal if level.symmetry == final], (-1, len(source))).T
        answers += [
            Reference(np.nan, final, x)
            for x in _internal_answer(ci.H.matrix(sector, final), source, start.energy, known)
        ]
    return ci.contracted(sector, internal + answers), internal


def _blocked(theory: FrozenCore, ci: MultireferenceCI, t: Array, level: CorrelatedLevel) -> tuple:
    filled, internal = ci.references.filling_of(level.leading), ci.valence.internal
    n = [filled.get(subshells(shell.n, shell.l), 0) / (4 * shell.l + 2) for shell in ci.references.space.active]
    orbitals = np.eye(len(ci.H.kappa))[:, internal] * np.sqrt(n)
    return theory.blocked(t, orbitals, ci.valence.energies[internal], level.symmetry.J)


def poles_of(
    theory: FrozenCore,
    references: References,
    targets: Sequence[Target],
    levels: Sequence[CorrelatedLevel],
    number: int,
    rank: int,
) -> Poles:
    level, (J, odd) = levels[number], levels[number].symmetry
    finals = [Symmetry(final, odd != (rank % 2 == 1)) for final in np.arange(abs(J - rank), J + rank + 1).tolist()]
    below = [one for one in levels[:number] if one.symmetry == level.symmetry]
    ci, own = _enlarged(
        theory, references, targets, [level, *below, *(x for x in levels if x.symmetry in finals)], rank
    )
    t, core = theory.in_field(ci.valence.span, rank)
    valence = t[-len(ci.H.kappa) :, -len(ci.H.kappa) :]
    found, internal = _with_answers(ci, own, sum(one.leading == level.leading for one in below), valence, rank, finals)
    initial = ci.correlated(found, internal, level.symmetry)[len(below)]
    if initial.leading != own[0].occupations:
        raise ConvergenceError("This level changes its configuration in the CI of its response: ask for more levels.")
    energy, ket = initial.parts.eigenvalue, Removals(SymmetryBlock(found.hamiltonian, level.symmetry))
    parts, shifted = [_blocked(theory, ci, t, initial)], energy - theory.binding(number) * _SHIFTS
    for final in finals:
        listed = [one.energy - level.energy for one in levels if one.symmetry == final]
        named = ci.correlated(found, internal, final)[: len(listed)] if listed else []
        report(f"response of {symmetry_name(final)}")
        block = SymmetryBlock(found.hamiltonian, final)
        source = image(Removals(block), ket, valence, rank, initial.vector[:, None])[:, 0]
        known = np.reshape([one.vector for one in named], (-1, block.size)).T
        gaps, strengths = np.array(listed), (source @ known) ** 2
        if (source := source - known @ (source @ known)).any():
            poles, vectors, _ = responses(*block.operator(), known, source, shifted, _TOLERANCE)
            new = ((known.T @ vectors) ** 2).sum(0) < 0.5
            gaps, strengths = np.r_[gaps, poles[new] - energy], np.r_[strengths, (source @ vectors[:, new]) ** 2]
        parts.append((gaps, strengths, final.J, names_in(found, named) if named else ()))
    gaps, strengths, momenta, names = joined(parts)
    unnamed = gaps[len(names) :][~np.isnan(momenta[len(names) :])]
    reach = max(levels[-1].energy - level.energy, abs(unnamed).min() / 2)
    return Poles(J, rank, gaps, strengths, momenta, names, core, reach, 1 - initial.parts.weight, 0.0)
