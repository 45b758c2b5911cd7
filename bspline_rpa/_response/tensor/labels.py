"""The leading configuration and LS term of a root, from the state Σ_s O†_s|s⟩ written out in determinants."""

from collections.abc import Iterable, Iterator

import numpy as np

from ..._atom.shells import Shell
from ..._basis.sparse import Sparse
from ..._basis.symmetry import Symmetry
from ..._basis.wigner import l_of
from ..._ci.labels import OUTER, Label, distinct, label_of, leading_part, leading_terms, written_out
from ..._ci.space import Space
from ..._ci.terms import PLACES, Vector, number_of, spinors_in, term_weights
from ..._numerics.arrays import Array
from ..labels import moved, outer_nodes
from .channels import Parents
from .problem import TensorProblem
from .term import GroundTerm

_LEAST = 0.02  # of the norm: smaller parts give no label


def level_label(space: Space, symmetry: Symmetry, vector: Array) -> Label:
    electrons, term, weight = leading_terms(space, symmetry, vector)[0]
    return label_of(space, electrons, term, symmetry.J, weight)


def _spinors(space: Space) -> Array:
    return np.concatenate([spinors_in(shell) for shell in space.orbitals])


def _excited(term: GroundTerm, moves: Sparse) -> Iterator[Vector]:
    """The moves (s, old, new) acting on the references, with a vector for each shell of the core and one without."""
    space, kets, spinors = term.space, term.kets, _spinors(term.space)
    closed = np.array([number_of(shell) * (shell in space.core) for shell in space.orbitals])[term.shell[moves.old]]
    active = Vector(spinors[sum(shell.size for shell in space.core) + kets.determinants], kets.amplitude)
    for number in np.unique(closed):
        rows = written_out(space, active, [number]).determinants
        t = Sparse(kets.amplitude[:, None], s=kets.state[:, None], old=rows, row=np.arange(len(rows))[:, None])
        t = t.set(electron=np.tile(np.arange(rows.shape[1]), len(rows)))
        t = t.join(moves.set(old=spinors[moves.old]).where(closed == number))
        yield moved(rows[t.row], t.electron, t.new, t.value)


def principal_number(term: GroundTerm, l: int, P: Array) -> int:
    """From the nodes of the outer electron beyond the last shell of its l that the references fill."""
    ground, root = term.ground, np.sqrt(term.ground.model.grid.w)
    inner = np.flatnonzero((term.l == l) & (ground.model.reference > 0))
    if not len(inner):
        return l + 1 + outer_nodes(P / root, root**2, None)
    last = max(inner, key=lambda a: term.space.orbitals[a].n)
    nodes = outer_nodes(P / root, root**2, ground.state.integrals.orbitals[last, 0] / root)
    return term.space.orbitals[last].n + max(nodes, 1)


def _along_active(problem: TensorProblem, inside: Array) -> Array:
    """The internal states as radial functions [channel, r], along the active orbitals that are nominally empty."""
    term, one = problem.term, problem.internal.density.one
    t = one.times(inside[one.r] * (term.ground.model.reference == 0)[term.shell[one.a]])
    t = t.set(kappa=term.kappa[t.a], twice_m=np.rint(2 * term.m[t.a]), orbital=term.shell[t.a], a=t.b)
    weights = t.join(problem.external.operators).dense(alpha=len(problem.external.kappa), orbital=len(term.l))
    return weights @ term.ground.state.integrals.orbitals[:, 0]


def _parts(problem: TensorProblem, x: Array) -> Iterator[Vector]:
    """The states of the active space, the moves into it, then each l of the channels in its main radial function."""
    term, internal, external = problem.term, problem.internal, problem.external
    inside = internal.combinations @ (x[: problem.first] * internal.forward)
    if (ci := internal.states @ inside[: len(internal.levels)]) @ ci > _LEAST:
        yield written_out(term.space, leading_part(term.space, problem.final, ci, _LEAST))
    t = internal.operators.times(inside[internal.operators.i])
    yield from _excited(term, Sparse(t.value, s=t.r, old=t.hole, new=_spinors(term.space)[t.particle]))
    w = problem.perturbed(x[:, None])[:, 0] * external.forward[:, None]
    for l in np.unique(l_of(external.kappa)).tolist():
        if ((own := w * (l_of(external.kappa) == l)[:, None]) ** 2).sum() > _LEAST:
            large = np.einsum("ap,apr->ar", own, external.spinors.values[external.rows, :, 0])
            radial = np.linalg.svd(large, full_matrices=False)[2][0]
            whole = large + (external.forward & (l_of(external.kappa) == l))[:, None] * _along_active(problem, inside)
            n = principal_number(term, l, np.linalg.svd(whole, full_matrices=False)[2][0])
            t = external.operators.times((large @ radial)[external.operators.alpha])
            first = np.array([spinors_in(Shell(n, kappa))[0] for kappa in t.kappa.tolist()])
            new = first + abs(t.kappa) + (t.twice_m - 1) // 2
            yield from _excited(term, Sparse(t.value, s=t.s, old=t.a, new=new))


def ion_labels(term: GroundTerm, parents: Parents) -> list[Label]:
    """Of the levels of the ion. The electron is moved beyond all shells, and then dropped."""
    if term.ground.model.atom.electrons == 1:
        return [Label("bare nucleus", "", 1.0)]
    found = []
    for J, amplitudes in zip(parents.J, parents.amplitudes[np.cumsum(2 * parents.J + 1).astype(int) - 1], strict=True):
        s, old = np.divmod(np.arange(len(amplitudes)), len(term.m))
        ions = _excited(term, Sparse(s=s, old=old, new=PLACES * OUTER).times(amplitudes))
        found.append(_labels(term.space, [Vector(rows[:, :-1], values) for rows, values in ions], J))
    return distinct(found)


def choices(problem: TensorProblem, x: Array) -> list[Label]:
    return _labels(problem.term.space, _parts(problem, x), problem.final.J)


def _labels(space: Space, vectors: Iterable[Vector], J: float) -> list[Label]:
    """Best first."""
    parts = [pair for vector in vectors for pair in vector.by_configuration()]
    least = _LEAST * max(part.amplitudes @ part.amplitudes for _, part in parts)
    found = [
        label_of(space, electrons, term, J, weight)
        for electrons, part in parts
        if part.amplitudes @ part.amplitudes > least
        for term, weight in term_weights(electrons, part, J).items()
    ]
    return sorted(found, key=lambda label: -label.weight)
