"""The spectrum that a level of the multireference CI reaches in a field, as pseudostates.

The field polarizes each valence orbital, φ → (F − ε)⁻¹ rᵏ φ. These orbitals join the internal ones, so that the answer
of the level is correlated as fully as the level itself. The solutions of (H − E + η) x = Σ t |Ψ⟩ for a few η then span
the pseudostates (Dalgarno and Lewis, Proc. R. Soc. A 233, 70 (1955); recalled).
"""

from collections.abc import Sequence

import numpy as np

from .._atom.shells import Shell, subshells
from .._basis.symmetry import Symmetry
from .._ci.multireference import Reference, SymmetryBlock, preconditioner
from .._ci.one_body import Removals, image, in_sector
from .._errors import InputError
from .._mbpt.core import lowest_outside
from .._numerics.davidson import responses
from .._numerics.progress import report
from .frozen import FrozenCore
from .multireference import CorrelatedLevel, MultireferenceCI, Target
from .multireference_names import names_of
from .poles import Poles, joined
from .references import References
from .space import symmetry_name

_HIGHEST_RANK = 2
_SHIFTS = np.array([0.0, 0.5, 3.0])  # η, in units of the binding energy
_TOLERANCE = 3e-3  # of x; the error of a polarizability is the square
_SOFT = 0.03  # a shell is polarized among the internal orbitals if it gives this much of the largest share


def _polarized(
    theory: FrozenCore, references: References, row: Sequence[int], rank: int
) -> dict[Shell, tuple[Shell, int]]:
    """The further internal shells, each with the orbital whose answer it is. α goes as q ⟨r²⟩²."""
    radial, found = theory.radial, dict[Shell, tuple[Shell, int]]()
    squares = dict(
        zip(radial.shells, (radial.at(theory.grid.r) ** 2).sum(1) @ (theory.grid.r**2 * theory.grid.w), strict=True)
    )
    shares = {
        group[-1]: q * squares[group[-1]] ** 2
        for group, q in references.filling_of(row).items()
        if group[-1] in references.space.active
    }
    for source in sorted(shares, key=lambda shell: -shares[shell]):
        for l in range(abs(source.l - rank), source.l + rank + 1, 2):
            if shares[source] > _SOFT * max(shares.values()) and not any(shell.l == l for shell in found):
                found |= dict.fromkeys(
                    subshells(lowest_outside(references.space.orbitals, -l - 1).n, l), (source, rank)
                )
    return found


def _needed(
    references: References, levels: Sequence[CorrelatedLevel], targets: Sequence[Target]
) -> tuple[References, list[Target]]:
    """Only the configurations of these levels, and the internal shells up to theirs. The level's own comes first."""
    wanted = dict.fromkeys(level.leading for level in levels)
    fillings = [references.filling_of(row) for row in wanted]
    listed = {(target.symmetry, target.occupations): target for target in targets}
    own = [
        listed.get(key, Target(*key, 1)) for key in dict.fromkeys((level.symmetry, level.leading) for level in levels)
    ]
    return references.of_only(fillings), own


def poles_of(
    theory: FrozenCore,
    old: References,
    targets: Sequence[Target],
    levels: Sequence[CorrelatedLevel],
    number: int,
    rank: int,
) -> Poles:
    if rank > _HIGHEST_RANK:
        raise InputError(
            f"A field of rank {rank} magnifies the far tails of the orbitals of this CI: use a rank up to "
            f"{_HIGHEST_RANK}, or another method."
        )
    level, (J, odd) = levels[number], levels[number].symmetry
    finals = [Symmetry(final, odd != (rank % 2 == 1)) for final in np.arange(abs(J - rank), J + rank + 1).tolist()]
    near = [
        level,
        *(
            x
            for x in levels
            if x is not level and (x.symmetry in finals or (x.symmetry == level.symmetry and x.energy < level.energy))
        ),
    ]
    references, own = _needed(old, near, targets)
    polarized = _polarized(theory, references, references.row_of(old.filling_of(level.leading)), rank)
    references = references.with_shells(polarized)
    own = [x._replace(occupations=tuple(references.row_of(old.filling_of(x.occupations)).tolist())) for x in own]
    ci = MultireferenceCI(theory.core, references, theory.breit, theory.options, polarized=polarized)
    t, core = theory.in_field(ci.valence.span, rank)
    valence, binding = t[-len(ci.H.kappa) :, -len(ci.H.kappa) :], theory.binding(number)
    sector = ci.sector(references.configurations)
    internal = ci.internal_levels(sector, own)
    place = sum(x.symmetry == level.symmetry for x in near) - 1
    start, inside = (
        [x for x in internal if x.symmetry == level.symmetry][place],
        valence[np.ix_(*[ci.valence.internal] * 2)],
    )

    def answer(final: Symmetry) -> list[Reference]:
        """Among the internal orbitals, less the levels that are there already."""
        source = in_sector(sector, inside, rank, final, level.symmetry, start.vector[:, None])[:, 0]
        known = np.reshape([x.vector for x in internal if x.symmetry == final], (-1, len(source))).T
        if np.linalg.norm(source := source - known @ (source @ known)) < 1e-9:
            return []
        H = ci.H.matrix(sector, final)
        x = responses(H.dot, preconditioner(H, H.diagonal())[0], known, source, np.array([start.energy]), _TOLERANCE)[
            2
        ][:, 0]
        return [Reference(np.nan, final, x / np.linalg.norm(x))]

    found = ci.contracted(sector, [*internal, *(x for final in finals if len(sector.of(final)) for x in answer(final))])
    initial = ci.correlated(found, internal, level.symmetry)[place]
    energy, ket = (
        initial.parts.eigenvalue,
        Removals(SymmetryBlock(found.hamiltonian, level.symmetry)),
    )
    filled = references.filling_of(initial.leading)
    n = np.array([filled.get(subshells(s.n, s.l), 0) / (4 * s.l + 2) for s in references.space.active])
    parts = [
        theory.blocked(
            t, np.eye(len(valence))[:, ci.valence.internal] * np.sqrt(n), ci.valence.energies[ci.valence.internal], J
        )
    ]
    for final in finals:
        listed = [x for x in levels if x.symmetry == final]
        named = ci.correlated(found, internal, final)[: len(listed)] if listed else []
        report(f"response of {symmetry_name(final)}")
        block = SymmetryBlock(found.hamiltonian, final)
        source = image(Removals(block), ket, valence, rank, initial.vector[:, None])[:, 0]
        known = np.reshape([x.vector for x in named], (-1, block.size)).T
        gaps, strengths = [x.energy - level.energy for x in listed[: len(named)]], (source @ known) ** 2
        if (source := source - known @ (source @ known)).any():
            poles, vectors, _ = responses(*block.operator(), known, source, energy - binding * _SHIFTS, _TOLERANCE)
            is_new = ((known.T @ vectors) ** 2).sum(0) < 0.5
            gaps, strengths = np.r_[gaps, poles[is_new] - energy], np.r_[strengths, (source @ vectors[:, is_new]) ** 2]
        parts.append((gaps, strengths, final.J, names_of(found, named) if named else ()))
    found.hamiltonian.forget()
    gaps, strengths, momenta, names = joined(parts)
    unnamed = gaps[len(names) :][~np.isnan(momenta[len(names) :])]
    reach = max(levels[-1].energy - level.energy, abs(unnamed).min() / 2)
    return Poles(J, rank, gaps, strengths, momenta, names, core, reach, 1 - initial.parts.weight, 0.0)
