"""The multireference CI in which a level answers a field.

The field polarizes each valence orbital, φ → (F − ε)⁻¹ rᵏ φ. These orbitals join the internal ones, so that the answer
of the level is correlated as fully as the level itself.
"""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np
from jaxtyping import Float

from .._atom.configuration import Filling
from .._atom.shells import Shell, subshells
from .._basis.multipoles import is_electric
from .._basis.symmetry import Symmetry
from .._ci.configurations import Configurations
from .._ci.multireference import Reference, preconditioner
from .._ci.one_body import in_sector
from .._ci.parentage import Sparse
from .._errors import ConvergenceError, InputError
from .._mbpt.core import lowest_outside
from .._numerics.arrays import Array
from .._numerics.davidson import responses
from .correlated import Correlated
from .intermediate import Vertex
from .multireference import MultireferenceCI, MultireferenceLevels, Target, internal_levels
from .pseudostates import Source
from .references import HIGHEST_L, References
from .wave_functions import CorrelatedLevel

_SOFT = 0.03  # a shell is polarized among the internal orbitals if it gives this much of the largest share


def _polarized(
    theory: Correlated, references: References, filled: Filling, rank: int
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
    theory: Correlated,
    old: References,
    targets: Sequence[Target],
    levels: Sequence[CorrelatedLevel],
    vertices: Sequence[Vertex],
    finals: Sequence[Symmetry],
) -> tuple[MultireferenceCI, dict[tuple, Target]]:
    """With the polarized orbitals, and the references of those levels alone that the sum meets.

    The targets are keyed by the symmetry and the leading configuration that their levels have so far.
    """
    near = dict.fromkeys(vertex.level for vertex in vertices)
    near |= dict.fromkeys(n for one in vertices for n in range(one.level) if levels[n].symmetry == one.symmetry)
    near |= dict.fromkeys(n for n, level in enumerate(levels) if level.symmetry in finals)
    fillings = {levels[n].leading: old.filling_of(levels[n].leading) for n in near}
    references, polarized = old.of_only(list(fillings.values())), dict[Shell, tuple[Shell, int]]()
    for vertex in (vertex for vertex in vertices if is_electric(vertex.T.symmetry)):
        filled = fillings[levels[vertex.level].leading]
        polarized |= _polarized(theory, references, filled, vertex.T.symmetry.J) | polarized
    references = references.with_shells(polarized)
    counts = Counter((levels[n].symmetry, levels[n].leading) for n in near)
    counts |= Counter({target[:2]: target.levels for target in targets if target[:2] in counts})
    own = {key: Target(key[0], tuple(references.row_of(fillings[key[1]]).tolist()), n) for key, n in counts.items()}
    return MultireferenceCI(theory.core, references, theory.breit, theory.options, polarized), own


def _internal_answer(
    H: Sparse, source: Array, energy: float, known: Float[Array, "CSF level"], tolerance: float
) -> list[Array]:
    """The direction of (H − E)⁻¹ source, outside the levels that are correlated anyway."""
    if np.linalg.norm(source := source - known @ (source @ known)) < 1e-9:
        return []
    *_, x = responses(H.dot, preconditioner(H, H.diagonal())[0], known, source[:, None], np.array([energy]), tolerance)
    return [x[:, 0] / np.linalg.norm(x)]


def _below(levels: Sequence[CorrelatedLevel], number: int) -> list[CorrelatedLevel]:
    return [one for one in levels[:number] if one.symmetry == levels[number].symmetry]


def _with_singles(
    references: Configurations,
    targets: dict[tuple, Target],
    levels: Sequence[CorrelatedLevel],
    sources: Sequence[Source],
) -> Configurations:
    """With those that a field reaches. Without their own internal doubles α of Ar would be a tenth too low."""
    found, l = references, references.l
    for vertex in (source.vertex for source in sources if is_electric(source.vertex.T.symmetry)):
        own = np.array(targets[vertex.symmetry, levels[vertex.level].leading].occupations)
        singles = references.among(own).excited(1)
        found |= singles[(singles.occupations - own) @ l % 2 == vertex.T.symmetry.odd]
    return found


def _with_answers(
    ci: MultireferenceCI,
    targets: dict[tuple, Target],
    levels: Sequence[CorrelatedLevel],
    sources: Sequence[Source],
    finals: Sequence[Symmetry],
    tolerance: float,
) -> MultireferenceLevels:
    """Contracted for the targets and for the answers to the vertices.

    It has the levels of the set in their places and at their energies, and None for those that the sum does not meet.
    """
    sector = ci.sector(_with_singles(ci.references.configurations, targets, levels, sources))
    own = slice(-len(ci.H.kappa), None)
    internal, answers = internal_levels(ci.H, sector, list(targets.values())), []
    for vertex, t, _ in sources:
        level, inside = levels[vertex.level], t[own, own, 0][np.ix_(ci.valence.internal, ci.valence.internal)]
        number = sum(one.leading == level.leading for one in _below(levels, vertex.level))
        start = internal_levels(ci.H, sector, [targets[level.symmetry, level.leading]])[number]
        for final in (final for final in vertex.reached if final in finals and final in sector.by_symmetry):
            source = in_sector(sector, inside, vertex.T.symmetry.J, final, start.symmetry, start.vector[:, None])[:, 0]
            known = np.reshape([one.vector for one in internal if one.symmetry == final], (-1, len(source))).T
            found = _internal_answer(ci.H.matrix(sector, final), source, start.energy, known, tolerance)
            answers += [Reference(np.nan, final, x) for x in found]
    contracted = ci.contracted(sector, internal + answers)
    solved = {one: iter(ci.correlated(contracted, internal, one)) for one in {symmetry for symmetry, _ in targets}}
    again: list[Any] = [next(solved.get(level.symmetry, iter(())), None) for level in levels]
    for n in {source.vertex.level for source in sources}:
        if again[n].leading != targets[levels[n].symmetry, levels[n].leading].occupations:
            raise ConvergenceError(
                "This level changes its configuration in the CI of its response: ask for more levels."
            )
    return contracted.with_levels(
        [new and new._replace(energy=old.energy) for new, old in zip(again, levels, strict=True)]
    )


def with_polarized_orbitals(
    theory: Correlated,
    old: MultireferenceLevels,
    targets: Sequence[Target],
    vertices: Sequence[Vertex],
    finals: Sequence[Symmetry],
) -> tuple[MultireferenceLevels, list[Source]]:
    ci, own = _enlarged(theory, old.ci.references, targets, old.levels, vertices, finals)
    sources = theory.sources(ci.valence.span, vertices)
    return _with_answers(ci, own, old.levels, sources, finals, theory.in_sums.tolerance), sources
