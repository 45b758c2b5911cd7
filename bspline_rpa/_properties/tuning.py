"""Fine-tuning: the LS terms are shifted until H has the measured energies, which also corrects how they mix.

A line between terms of different spin lives on an admixture ζ/ΔE, and so errs twice as much as the computed ΔE.
See Hibbert, Phys. Scr. T65, 104 (1996); recalled.
"""

import dataclasses

import numpy as np
from jaxtyping import Float

from .._atom.shells import subshells
from .._basis.symmetry import Symmetry
from .._ci.entries import entries_of
from .._ci.products import operator, product, products_of
from .._ci.space import Space
from .._ci.spin_and_orbit import spin_and_orbit
from .._errors import ConvergenceError, InputError
from .._mcdf.weights import reached
from .._numerics.arrays import Array
from .._states.averaged import Averaged
from .._states.correlated import Correlated
from .._states.mcrrpa import Mcrrpa
from .._states.space import symmetry_name
from .._states.theory import Theory

_VECTOR = Symmetry(1, False)
_MOST_STEPS = 30


def _squares(space: Space, symmetry: Symmetry, vectors: Float[Array, "state level"]) -> list[Array]:
    """S² and L² among these levels, for radial functions that do not depend on j."""
    entries = entries_of(space, _VECTOR)
    spin, orbit = (t[entries.one.a, entries.one.b] for t in spin_and_orbit(space.orbitals))
    tables, found = [products_of(entries, bra, symmetry) for bra in reached(space, symmetry, _VECTOR)], []
    for elements in (spin, orbit):
        acting = [(P, operator(P, np.r_[0.0, elements])) for P in tables]
        images = np.array([np.concatenate([np.zeros(0), *(product(P, V, c) for P, V in acting)]) for c in vectors.T])
        found.append(images @ images.T)
    return found


def _terms(squares: list[Array], energies: Array, least_spin: float) -> Float[Array, "level term"]:
    """The combinations of the levels that have a good S, then a good L, and then a good energy."""
    groups = [np.eye(len(energies))]
    for square, least in zip(squares, (least_spin, 0.0), strict=True):
        solved = [(group, *np.linalg.eigh(group.T @ square @ group)) for group in groups]
        momenta = [(group @ mixing, np.rint(np.sqrt(values + 0.25) - 0.5 - least)) for group, values, mixing in solved]
        groups = [turned[:, own == one] for turned, own in momenta for one in np.unique(own)]
    return np.hstack([group @ np.linalg.eigh(group.T * energies @ group)[1] for group in groups])


def _mixing(terms: Array, computed: Array, wanted: Array) -> Float[Array, "level level"] | None:
    """Newton's method on the shifts of the terms, in which a level moves by its weight in each."""
    shifts = (terms**2).T @ (wanted - computed)
    for _ in range(_MOST_STEPS):
        energies, mixing = np.linalg.eigh(np.diag(computed) + terms * shifts @ terms.T)
        if abs(energies - wanted).max() < 1e-12 * (1 + wanted.max()):
            return mixing
        shifts += np.linalg.lstsq((mixing.T @ terms) ** 2, wanted - energies)[0]
    return None


def _turn(symmetry: Symmetry, squares: list[Array], computed: Array, wanted: Array) -> Float[Array, "level level"]:
    if (mixing := _mixing(_terms(squares, computed, symmetry.J % 1), computed, wanted)) is None:
        raise ConvergenceError(
            f"No shift of the terms gives the levels {symmetry_name(symmetry)} these energies, which are out of "
            "order or closer than their coupling allows: check them, or drop tune."
        )
    return mixing


def tuned(theory: Theory, wanted: Float[Array, " level"]) -> Theory:
    """`wanted` counts from the lowest level. One electron has no terms to mix."""
    if isinstance(theory, Mcrrpa):
        raise InputError("The roots of the MCRRPA are no eigenstates of a Hamiltonian that could be tuned: drop tune.")
    if isinstance(theory, Correlated) and theory.space.electrons > 1:
        return _tuned_ci(theory, wanted)
    return _tuned_space(theory, wanted) if isinstance(theory, Averaged) else theory


def _tuned_ci(theory: Correlated, wanted: Float[Array, " level"]) -> Correlated:
    found, computed, mixings = theory.wave_functions, theory.total_energy - theory.total_energy[0], {}
    for symmetry in {level.symmetry for level in found.levels}:
        numbers = found.numbers_of(symmetry)
        mixings[symmetry] = _turn(symmetry, theory.squares(symmetry), computed[numbers], wanted[numbers])
    return theory.turned(mixings)


def _tuned_space(theory: Averaged, wanted: Float[Array, " level"]) -> Averaged:
    model, state, vectors = theory.solution.model, theory.solution.state, []
    if lone := [
        shell for shell in model.space.active if not set(subshells(shell.n, shell.l)) <= set(model.space.active)
    ]:
        raise InputError(
            f"These levels use {lone[0]} without its partner, so they have no LS terms to tune: drop tune."
        )
    for (symmetry, _), own in zip(model.levels, state.vectors, strict=True):
        numbers = [i for i, root in enumerate(theory.roots) if root.symmetry == symmetry]
        computed = np.array([theory.roots[i].energy - theory.roots[0].energy for i in numbers])
        vectors.append(own @ _turn(symmetry, _squares(model.space, symmetry, own), computed, wanted[numbers]))
    solution = dataclasses.replace(theory.solution, state=state._replace(vectors=tuple(vectors)))
    return dataclasses.replace(theory, solution=solution)
