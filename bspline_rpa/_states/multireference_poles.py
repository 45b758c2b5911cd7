"""The spectrum that a level of the multireference CI reaches in a field, as pseudostates.

The field polarizes each valence orbital, φ → (F − ε)⁻¹ rᵏ φ. These orbitals join the internal ones, so that the answer
of the level is correlated as fully as the level itself. The solutions of (H − E + η) x = Σ t |Ψ⟩ for a few η then span
the pseudostates (Dalgarno and Lewis, Proc. R. Soc. A 233, 70 (1955); recalled).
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
from .._ci.multireference import Reference, SymmetryBlock, preconditioner
from .._ci.one_body import Removals, image, in_sector
from .._ci.parentage import Sparse
from .._errors import ConvergenceError, InputError
from .._mbpt.core import lowest_outside
from .._numerics.arrays import Array
from .._numerics.davidson import orthonormal_outside, responses
from .._numerics.progress import report
from .frozen import FrozenCore
from .intermediate import Intermediates, Vertex, reaching, static_field
from .multireference import (
    CorrelatedLevel,
    MultireferenceCI,
    Target,
    WaveFunctions,
    internal_levels,
    tolerance_for_lines,
)
from .multireference_names import names_in
from .poles import Poles, joined
from .references import HIGHEST_L, References
from .space import symmetry_name

_SHIFTS = np.array([0.0, 0.5, 3.0])  # η, in units of the binding energy
_OFF_POLE = 0.02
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
    theory: FrozenCore,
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
    tolerance = tolerance_for_lines(theory.atom)
    return MultireferenceCI(theory.core, references, theory.breit, theory.options, tolerance, polarized), own


def _internal_answer(H: Sparse, source: Array, energy: float, known: Float[Array, "CSF level"]) -> list[Array]:
    """The direction of (H − E)⁻¹ source, outside the levels that are correlated anyway."""
    if np.linalg.norm(source := source - known @ (source @ known)) < 1e-9:
        return []
    *_, x = responses(H.dot, preconditioner(H, H.diagonal())[0], known, source, np.array([energy]), _TOLERANCE)
    return [x[:, 0] / np.linalg.norm(x)]


def _energies(theory: FrozenCore, vertex: Vertex, own: float, final: Symmetry, shifts: Array) -> Array:
    """Those at which the answer is sought. In its own symmetry a level's energy is a pole."""
    return own - theory.binding(vertex.level) * np.maximum(shifts, _OFF_POLE * (final == vertex.symmetry))


def _below(levels: Sequence[CorrelatedLevel], number: int) -> list[CorrelatedLevel]:
    return [one for one in levels[:number] if one.symmetry == levels[number].symmetry]


def _with_answers(
    theory: FrozenCore,
    ci: MultireferenceCI,
    targets: dict[tuple, Target],
    levels: Sequence[CorrelatedLevel],
    sources: Sequence[tuple[Vertex, Array]],
    finals: Sequence[Symmetry],
) -> WaveFunctions:
    """Contracted for the targets and for the answers to the vertices.

    It has the levels of the set in their places, and None for those that the sum does not meet.
    """
    sector, own = ci.sector(ci.references.configurations), slice(-len(ci.H.kappa), None)
    internal, answers = internal_levels(ci.H, sector, list(targets.values())), []
    for vertex, t in sources:
        level, inside = levels[vertex.level], t[own, own, 0][np.ix_(ci.valence.internal, ci.valence.internal)]
        number = sum(one.leading == level.leading for one in _below(levels, vertex.level))
        start = internal_levels(ci.H, sector, [targets[level.symmetry, level.leading]])[number]
        for final in (final for final in vertex.reached if final in finals and final in sector.by_symmetry):
            source = in_sector(sector, inside, vertex.T.symmetry.J, final, start.symmetry, start.vector[:, None])[:, 0]
            known = np.reshape([one.vector for one in internal if one.symmetry == final], (-1, len(source))).T
            (energy,) = _energies(theory, vertex, start.energy, final, _SHIFTS[:1])
            found = _internal_answer(ci.H.matrix(sector, final), source, energy, known)
            answers += [Reference(np.nan, final, x) for x in found]
    contracted = ci.contracted(sector, internal + answers)
    solved = {one: iter(ci.correlated(contracted, internal, one)) for one in {symmetry for symmetry, _ in targets}}
    again: list[Any] = [next(solved.get(level.symmetry, iter(())), None) for level in levels]
    for n in {vertex.level for vertex, _ in sources}:
        if again[n].leading != targets[levels[n].symmetry, levels[n].leading].occupations:
            raise ConvergenceError(
                "This level changes its configuration in the CI of its response: ask for more levels."
            )
    return contracted._replace(levels=again)


def _intermediates(
    theory: FrozenCore, found: WaveFunctions, sources: Sequence[tuple[Vertex, Array]], final: Symmetry
) -> Intermediates:
    report(f"response of {symmetry_name(final)}")
    block, own = SymmetryBlock(found.hamiltonian, final), slice(-len(found.ci.H.kappa), None)
    listed = [n for n, one in enumerate(found.levels) if one and one.symmetry == final]
    known = np.reshape([found.levels[n].vector for n in listed], (-1, block.size)).T
    bra, images, spans, (multiply, precondition) = Removals(block), {}, [], block.operator()
    for x, vertex in reaching([vertex for vertex, _ in sources], final).items():
        ket, level = Removals(SymmetryBlock(found.hamiltonian, vertex.symmetry)), found.levels[vertex.level]
        columns = np.moveaxis(sources[x][1][own, own], 2, 0)
        images[x] = np.hstack([image(bra, ket, t, vertex.T.symmetry.J, level.vector[:, None]) for t in columns])
        if (source := images[x][:, 0] - known @ (images[x][:, 0] @ known)).any():
            energies = _energies(theory, vertex, level.parts.eigenvalue, final, _SHIFTS)
            spans.append(responses(multiply, precondition, known, source, energies, _TOLERANCE)[:2])
    poles, vectors = spans[0] if spans else (np.zeros(0), known[:, :0])
    if len(spans) > 1:
        vectors = np.hstack([vectors, orthonormal_outside(vectors, np.hstack([one for _, one in spans[1:]]))])
        poles, mixing = np.linalg.eigh(vectors.T @ multiply(vectors))
        vectors = vectors @ mixing
    new, first = ((known.T @ vectors) ** 2).sum(0) < 0.5, sources[0][0].level
    states = np.hstack([known, vectors[:, new] - known @ (known.T @ vectors[:, new])])
    above = theory.total_energy - theory.total_energy[0]
    energies = np.r_[above[listed], poles[new] - found.levels[first].parts.eigenvalue + above[first]]
    return Intermediates(energies, {x: states.T @ images[x] for x in images})


def intermediates_of(
    theory: FrozenCore,
    references: References,
    targets: Sequence[Target],
    found: WaveFunctions,
    vertices: Sequence[Vertex],
    finals: Sequence[Symmetry],
    whole: bool,
) -> list[Intermediates]:
    """The CI of the levels holds their neighbours, so only the `whole` spectrum needs another."""
    ci, own = _enlarged(theory, references, targets, found.levels, vertices, finals) if whole else (found.ci, {})
    sources = list(zip(vertices, theory.matrices_of(ci.valence.span, vertices), strict=True))
    found = _with_answers(theory, ci, own, found.levels, sources, finals) if whole else found
    return [_intermediates(theory, found, sources, final) for final in finals]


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
    level = levels[number]
    field = static_field(number, level.symmetry, rank, theory.grid.r)
    ci, own = _enlarged(theory, references, targets, levels, [field], field.reached)
    t, core = theory.in_field(ci.valence.span, rank)
    found = _with_answers(theory, ci, own, levels, sources := [(field, t[..., None])], field.reached)
    parts = [_blocked(theory, ci, t, initial := found.levels[number])]
    for final in field.reached:
        energies, reduced = _intermediates(theory, found, sources, final)
        named = [one for one in found.levels if one and one.symmetry == final]
        gaps = energies - (theory.total_energy[number] - theory.total_energy[0])
        parts.append((gaps, reduced[0][:, 0] ** 2, final.J, names_in(found, named) if named else ()))
    gaps, strengths, momenta, names = joined(parts)
    unnamed = gaps[len(names) :][~np.isnan(momenta[len(names) :])]
    reach = max(levels[-1].energy - level.energy, abs(unnamed).min() / 2)
    return Poles(level.symmetry.J, rank, gaps, strengths, momenta, names, core, reach, 1 - initial.parts.weight, 0.0)
