"""The source of the second-order equations of time-dependent Dirac-Fock theory (Fink and Johnson 1990, Eq. 2.24):

    R_a = F′ X_a − Σ_b X_b ⟨b|F′|a⟩ + W[ρ″] a,        F′ = T + W[ρ′],
    ρ′ = Σ_b |X_b⟩⟨b| + |b⟩⟨Y_b|,        ρ″ = Σ_b |X_b⟩⟨Y_b| − Σ_bc |b⟩⟨Y_b|X_c⟩⟨c|.

W is the direct and exchange field of a density. The backward source has X and Y swapped and T† for T.
Together they are the third derivative of the energy, taken twice along the first-order solution.
"""

import numpy as np
import scipy.linalg

from .._basis.operators import Operator, acted
from .._basis.spinors import flat
from .._mcdf.two_photon_tables import SecondOrder, second_order
from .._mcdf.variables import gather
from .._numerics.arrays import Array, by_parts, sparse_dot
from .._numerics.threads import in_threads
from .problem import Problem

_TOLERANCE = 1e-8


def _coulomb(C: SecondOrder, modes: tuple[Operator, ...], functions: Array, overlaps: Array) -> Array:
    """The two-electron terms of one set of functions [function, (P, Q), r], as [target, (P, Q), r]."""
    v, f, count = C.vertices, C.fields, len(functions)
    (pairs, pair), kinds = C.pairs, {term.dirac for mode in modes for term in mode.terms}
    densities = {kind: np.einsum("icr,icr->ir", functions[pairs.r], acted(kind, functions)[pairs.s]) for kind in kinds}
    vertices = np.zeros((len(v), modes[0].terms[0].radial.shape[1]), functions.dtype)
    for x, mode in enumerate(modes):
        for term in mode.terms:
            rows = v.x == x
            angular = term.angular(C.kappa[v.r[rows]], C.kappa[v.s[rows]]) * overlaps[v.overlap[rows]]
            vertices[rows] += angular[:, None] * (densities[term.dirac][pair[rows]] @ term.radial)
    sources = sparse_dot(C.coulomb.field, C.coulomb.vertex, C.coulomb.value, vertices, len(f))
    potentials = {kind: np.zeros((len(C.targets), count, functions.shape[2]), functions.dtype) for kind in kinds}
    for x, mode in enumerate(modes):
        for term in mode.terms:
            target, ket = f.target[f.x == x], f.ket[f.x == x]
            angular = term.angular(C.targets.kappa[target], C.kappa[ket])
            potentials[term.dirac][target, ket] += (angular[:, None] * sources[f.x == x]) @ term.radial.T
    return sum(np.einsum("tfr,fcr->tcr", potentials[kind], acted(kind, functions)) for kind in kinds)


def _forward(first: Problem, operator: Operator, adjoint: bool, X: Array, Y: Array) -> tuple[Array, Array]:
    """R on the grid for the targets of J = 0 and 2, and ⟨b|F′|a⟩ as [α, b], from X and Y as [α, (P, Q), r]."""
    model, orbitals = first.ground.model, first.ground.state.integrals.orbitals
    C = second_order(model.space, model.breit, first.frozen)
    functions, t = np.concatenate([orbitals, X, Y]), C.external
    overlaps = np.r_[1.0, (flat(Y) @ flat(X).T)[C.overlaps.beta, C.overlaps.alpha]]
    R = _coulomb(C, model.interaction(2), functions, overlaps)
    for term in operator.terms:
        values = t.value * term.angular(t.kappa, C.kappa[t.ket]) * term.adjoint**adjoint
        R += sparse_dot(t.target, t.ket, values, acted(term.dirac, functions) * term.radial[:, 0], len(R))
    t, multipliers = C.lagrange, flat(R[: len(X)]) @ flat(orbitals).T
    return (R + sparse_dot(t.target, t.beta, t.value * multipliers[t.alpha, t.b], X, len(R)))[len(X) :], multipliers


def second_order_source(
    first: Problem, finals: tuple[Problem, Problem], operators: list[Operator], u: Array, v: Array, cutoff: Array = 1.0
) -> tuple[list[tuple[Array, Array]], Array]:
    """f and g as [variable, column] for J = 0 and 2, such that the two-photon amplitude of a state is f·u + g·v.

    Each column of u and v is the first-order solution for one of the `operators`, whose orbitals are multiplied by
    `cutoff`. The multipliers ⟨b|F′|a⟩ come with them, as [α, b, column].
    """

    def on_grid(x: Array) -> Array:
        return np.array([first.on_grid(w).swapaxes(0, 1) for w in first.perturbed(*x)]) * cutoff

    X, Y = by_parts(on_grid, np.array([u, v]))

    def even_and_odd(i: int) -> tuple[Array, Array]:
        forward, multipliers = _forward(first, operators[i], False, X[i], Y[i])
        backward, _ = _forward(first, operators[i], True, Y[i], X[i])
        return np.array([forward + backward, forward - backward]) / 2, multipliers

    each, multipliers = zip(*in_threads(even_and_odd, range(len(operators))), strict=True)
    both, sources = flat(np.stack(each, axis=1)), []
    for final, part in zip(finals, np.split(both, [len(finals[0].channels)], axis=2), strict=True):
        bras = (flat(final.spinors.values[row]) for row in final.H.row)
        slots = np.array([by_parts(bra.T.__rmatmul__, part[:, :, alpha]) for alpha, bra in enumerate(bras)])
        f, g = (gather(final.H.variables, i, slots[:, i].mT) for i in range(2))
        sources.append((f, g))
    return sources, np.stack(multipliers, axis=-1)


def far_terms(first: Problem, J: int, multipliers: Array) -> tuple[Array, Array]:
    """What is left of R outside the atom: the factors of T X as [target, α], and those of X as [column, target, α]."""
    space = first.ground.model.space
    C, count = second_order(space, first.ground.model.breit, first.frozen), len(first.channels)
    electron = np.zeros((len(C.targets), len(C.kappa)))
    electron[C.external.target, C.external.ket] = C.external.value
    t, hole = C.lagrange, np.zeros((len(C.targets), count, multipliers.shape[-1]), multipliers.dtype)
    np.add.at(hole, (t.target, t.beta), t.value[:, None] * multipliers[t.alpha, t.b])
    own, X = C.targets.J == J, slice(len(space.orbitals), len(space.orbitals) + count)
    return electron[own, X], np.moveaxis(hole[own], -1, 0)


def skeleton(vectors: Array) -> tuple[Array, Array]:
    """An interpolative decomposition: a few columns, and weights [chosen, column] for any quadratic function.

    Solutions at many energies share a few poles, so their products span far fewer dimensions than there are energies.
    """
    norms = np.linalg.norm(vectors, axis=0)
    _, sizes, rows = np.linalg.svd(np.linalg.qr(vectors / norms, mode="r"), full_matrices=False)
    x = (sizes[:, None] * rows)[sizes > _TOLERANCE / 10]
    if len(x) > len(norms) / 3:
        return np.arange(len(norms)), np.eye(len(norms))
    i, j = np.triu_indices(len(x))
    R, order = scipy.linalg.qr(x[i] * x[j], mode="r", pivoting=True)
    rank = int((abs(np.diag(R)) > _TOLERANCE).sum())
    weights = scipy.linalg.solve_triangular(R[:rank, :rank], R[:rank, np.argsort(order)])
    return order[:rank], weights * (norms / norms[order[:rank], None]) ** 2
