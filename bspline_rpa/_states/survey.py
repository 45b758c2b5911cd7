"""The levels of every symmetry on given orbitals."""

import dataclasses
import functools
import math
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from .._basis.spinors import Spinors
from .._basis.symmetry import Symmetry
from .._ci.eigenstates import Hamiltonian, is_small
from .._ci.entries import Entries
from .._ci.products import one_electron_density
from .._ci.space import Space, count_states, determinant_counts
from .._ci.unprojected import Unprojected
from .._mcdf.energy import RadialIntegrals, coefficients, evaluate
from .._mcdf.energy_tables import energy_tables
from .._mcdf.model import Model
from .._numerics.arrays import Array
from .._numerics.progress import report
from .space import Selection, symmetries, symmetry_name
from .sweep import Sweep

ROUGH = 1e-4  # the error of a CI vector; that of its energy is the square
_MANY = 4000  # determinants, from which it pays to look at all J at once


class Root(NamedTuple):
    energy: float
    symmetry: Symmetry
    number: int  # within its symmetry
    vector: Float[Array, " state"]


def selection_of(roots: Sequence[Root]) -> Selection:
    return tuple(sorted(Counter(root.symmetry for root in roots).items()))


def roots_of(selection: Selection, energies: Array, vectors: Sequence[Array]) -> list[Root]:
    """In rising order."""
    listed = [(one, n, c[:, n]) for (one, count), c in zip(selection, vectors, strict=True) for n in range(count)]
    return sorted((Root(float(E), *rest) for E, rest in zip(energies, listed, strict=True)), key=lambda root: root[:3])


def integrals_of(model: Model, spinors: Spinors, expansion: Array) -> RadialIntegrals:
    smallest = min(symmetries(model.space), key=lambda one: count_states(model.space, one))
    return evaluate(dataclasses.replace(model, levels=((smallest, 1),)), spinors, expansion, (), ROUGH).integrals


def _promising(entries: Entries, values: Array, every: Sequence[Symmetry], count: int, below: float) -> list[Symmetry]:
    """Those of the lowest levels. A vector that is still a mixture names the J on either side of its mean."""
    found = []
    for odd in {one.odd for one in every}:
        report(f"looking at the {'odd' if odd else 'even'} levels of every J")
        H, wanted = Unprojected(entries, odd, values), min(count, 4) if math.isfinite(below) else count
        while (energies := (lowest := H.lowest(wanted, ROUGH))[0])[-1] < below and wanted < min(count, H.size):
            wanted = min(2 * wanted, count)
        found += [(E, odd, H.momentum(vector)) for E, vector in zip(energies, lowest[1].T, strict=True) if below > E]
    return [
        one for one in every if any(odd == one.odd and abs(J - one.J) < 0.99 for _, odd, J in sorted(found)[:count])
    ]


def lowest_roots(
    model: Model, integrals: RadialIntegrals, among: Sequence[Symmetry], count: int, below: float = math.inf
) -> list[Root]:
    """The lowest `count` of these symmetries, if they lie `below` that energy."""
    entries = dataclasses.replace(model, levels=tuple((one, 1) for one in among)).entries()
    values = coefficients(energy_tables(entries, model.forces), *integrals[1:])
    electrons, ways = model.space.electrons, determinant_counts(model.space)
    if electrons > 2 and max(ways[electrons, electrons % 2, odd] for odd in (0, 1)) > _MANY:
        among = _promising(entries, values, among, count, below)
    hamiltonians, sweep = {one: Hamiltonian(entries, one, values) for one in among}, Sweep[Root](count, below)

    @functools.cache
    def lowest(one: Symmetry, wanted: int) -> list[Root]:
        report(f"levels of {model.atom.name}: looking at {symmetry_name(one)}")
        energies, vectors = hamiltonians[one].lowest(wanted, ROUGH)
        return roots_of(((one, wanted),), energies, [vectors])

    def solve(one: Symmetry, wanted: int) -> list[Root]:
        size = hamiltonians[one].size
        return lowest(one, min(count if is_small(size, 2 * wanted) else wanted, size))

    sweep.visit(among, solve)
    return sweep.lowest


def occupations(space: Space, root: Root) -> Float[Array, " a"]:
    D = one_electron_density(space, 0, root.symmetry, root.vector, root.symmetry, root.vector)
    return np.diag(D) * np.sqrt((2 * space.j + 1) / (2 * root.symmetry.J + 1))


def ionization_limit(model: Model, integrals: RadialIntegrals) -> float:
    """The total energy of the lowest level with one electron less, in the same orbitals."""
    space = dataclasses.replace(model.space, electrons=model.space.electrons - 1)
    return (
        model.vacuum + lowest_roots(dataclasses.replace(model, space=space), integrals, symmetries(space), 1)[0].energy
    )
