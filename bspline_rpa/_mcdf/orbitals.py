"""Redundant rotations among the occupied orbitals, which leave the energy as it is: canonical and natural orbitals."""

import math

import numpy as np
import scipy.linalg

from .._basis.spinors import Spinors
from .._basis.symmetry import SCALAR, Symmetry
from .._ci.eigenstates import is_small
from .._ci.entries import entries_of
from .._ci.products import operator, product, products_of
from .._ci.space import Space
from .._ci.states import configurations
from .._numerics.arrays import Array
from .energy import TIGHTEST, State, evaluate
from .model import Model


def origin_signs(orbitals: Array, weights: Array) -> Array:
    """The signs that make each P positive near the origin."""
    P = orbitals[:, 0] / np.sqrt(weights)
    return np.sign(P[np.arange(len(P)), np.argmax(abs(P) > 1e-2 * abs(P).max(1, keepdims=True), axis=1)])


def orthonormal(kappa: Array, expansion: Array) -> Array:
    """Löwdin's orthonormalization, which moves the orbitals least."""
    overlap, vectors = np.linalg.eigh((kappa[:, None] == kappa) * (expansion @ expansion.T))
    return (kappa[:, None] == kappa) * ((vectors / np.sqrt(overlap)) @ vectors.T) @ expansion


def moved_by(kappa: Array, expansion: Array, change: Array) -> Array:
    """The orbitals after a step, not yet orthonormal.

    Its part among the occupied ones is taken last, as an exact rotation. Where that hardly changes the energy, as
    between 1s and a nearly full 2s, it may then be large without spoiling the rest.
    """
    among = (kappa[:, None] == kappa) * (change @ expansion.T)
    return scipy.linalg.expm((among - among.T) / 2) @ (expansion + change - among @ expansion)


def canonical(model: Model, spinors: Spinors, state: State, tolerance: float = TIGHTEST) -> State:
    """Diagonalize ε in the core and ρ in the active space, and make P positive near the origin."""
    space, rotation = model.space, np.zeros_like(state.rho)
    in_core = np.arange(len(rotation)) < len(space.core)
    for kappa in spinors.kappa:
        for group, matrix in ((in_core, state.epsilon), (~in_core, -state.rho)):
            if len(a := np.flatnonzero(group & (space.kappa == kappa))):
                rotation[np.ix_(a, a)] = np.linalg.eigh(matrix[np.ix_(a, a)])[1].T
    rotation *= origin_signs(np.tensordot(rotation, state.integrals.orbitals, 1), model.grid.w)[:, None]
    active = rotation[len(space.core) :, len(space.core) :]
    guess = tuple(
        _rotated_ci(space, symmetry, vectors, active) if not is_small(len(vectors), count) else vectors
        for (symmetry, count), vectors in zip(model.levels, state.vectors, strict=True)
    )
    return evaluate(model, spinors, rotation @ state.expansion, guess, tolerance)


def _rotated_ci(space: Space, symmetry: Symmetry, vectors: Array, rotation: Array) -> Array:
    """The same states in the orbitals `rotation` @ φ: exp(Σ K_ab a†_a a_b) with e^K = rotation, up to signs."""
    kappa, K = space.kappa[len(space.core) :], np.zeros_like(rotation)
    signs = np.where(np.diag(rotation) < 0, -1, 1)
    for a in (np.flatnonzero(kappa == one) for one in np.unique(kappa)):
        block = rotation[np.ix_(a, a)]
        signs[a[abs(np.diag(block)).argmin()]] *= np.sign(np.linalg.det(signs[a, None] * block)).astype(int)
        values, modes = scipy.linalg.schur(signs[a, None] * block, "complex")
        K[np.ix_(a, a)] = (modes * np.log(np.diag(values)) @ modes.conj().T).real
    entries, steps = entries_of(space, SCALAR), math.ceil(np.linalg.norm(K, 2) + 1e-300)
    t, products = entries.one, products_of(entries, symmetry, symmetry)
    elements = np.sqrt(2 * space.j[t.a] + 1) * K[t.a - len(space.core), t.b - len(space.core)]
    generator = operator(products, np.r_[0, elements / steps])
    for _ in range(steps):
        term, n = vectors, 0
        while abs(term).max() > TIGHTEST / 10:
            n += 1
            term = np.transpose([product(products, generator, column) for column in term.T]) / n
            vectors = vectors + term
    occupations, configuration = configurations(space, symmetry)
    return vectors * (signs**occupations).prod(1)[configuration, None]
