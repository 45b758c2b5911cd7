"""Starting orbitals: a Dirac-Fock-Slater potential, and natural orbitals of first-order pair functions.

V = V_Hartree − 1.2 (3ρ/π)^(1/3),  with Latter's tail (Phys. Rev. 99, 510 (1955); recalled).
"""

from typing import NamedTuple

import numpy as np

from .._basis.operators import reduced
from .._basis.spinors import Spinors, dirac_spinors, unpadded_size
from .._basis.splines import flat
from .._basis.symmetry import connects
from .._numerics.arrays import Array, each_kappa, xp
from .model import Model
from .variables import position

_HIGH = 30.0  # in units of the deepest binding energy


class LocalField(NamedTuple):
    """The Hartree potential with local exchange, capped by the Coulomb `tail` that one electron sees."""

    monopole: Array
    volume: Array
    tail: Array

    @classmethod
    def of(cls, model: Model) -> "LocalField":
        grid, others = model.grid, min(model.atom.electrons, model.atom._element) - 1
        return cls(model.interaction()[0].terms[0].radial, 4 * np.pi * grid.r**2 * grid.w, others / grid.r)

    def potential(self, orbitals: Array, electrons: Array) -> Array:
        charge = electrons @ (orbitals**2).sum(1)
        exchange = -1.2 * (3 / np.pi * charge / self.volume + 1e-30) ** (1 / 3)
        found = self.monopole @ (charge @ self.monopole) + exchange
        return xp.where(found < self.tail, found, self.tail)


def local_potential(model: Model, orbitals: Array, electrons: Array) -> Array:
    return LocalField.of(model).potential(orbitals, electrons)


def thomas_fermi(model: Model) -> Array:
    r, atom = model.grid.r, model.atom
    return (min(atom.electrons, atom._element) - 1) * (1 - (1 + 0.6 * np.cbrt(atom.Z) * r) ** -2) / r


def low_states(model: Model, spinors: Spinors, orbital_energies: Array) -> int:
    """How many states of each κ lie so low that the field of the electrons mixes them."""
    deepest = max(abs(orbital_energies).max(), model.atom.Z**2 / 2)
    return int(np.cumprod(spinors.energies[:, : model.padded] < _HIGH * deepest, axis=1).sum(1).max())


def local_spinors(model: Model, electrons: Array) -> Spinors:
    """The eigenstates of the local potential that so many electrons in each orbital make.

    The high and negative ones stay those of Thomas and Fermi, unless correlation orbitals are to be kept out of them.
    """
    space, atom = model.space, model.atom
    kappa, place = np.unique(space.kappa), position(space)
    start = potential = thomas_fermi(model)
    spinors = dirac_spinors(atom, model.grid, kappa, start)
    row = spinors.row(space.kappa)
    low = min(low_states(model, spinors, spinors.energies[row, place]), unpadded_size(model.padded, kappa).min())
    values, energies = np.ascontiguousarray(spinors.values[:, :low]), spinors.energies.copy()
    for _ in range(12):  # a start need not converge
        change = flat(values * (potential - start)) @ flat(values).mT
        energies[:, :low], vectors = np.linalg.eigh(change + spinors.energies[:, :low, None] * np.eye(low))
        orbitals = each_kappa(tuple(row), vectors[row, :, place], values)
        potential = 0.65 * potential + 0.35 * local_potential(model, orbitals, electrons)
    if model.correlating.any():
        return dirac_spinors(atom, model.grid, kappa, potential)
    coefficients, values, h = (np.array(x, order="C") for x in spinors[1:4])
    for rows in (coefficients, flat(values), h, h.mT):
        rows[:, :low] = vectors.mT @ rows[:, :low]
    return Spinors(kappa, coefficients, values, h, energies)


def with_correlation_orbitals(model: Model, spinors: Spinors, electrons: Array) -> Array:
    """Empty active orbitals start as pair natural orbitals: Rydberg states of the same nl miss the valence shell."""
    space, place, row = model.space, position(model.space), spinors.row(model.space.kappa)
    expansion = np.eye(spinors.h.shape[1])[place]
    valence = [a for a in range(len(space.core), len(place)) if electrons[a]]
    for kappa in np.unique(space.kappa[electrons == 0]):
        empty, i = np.flatnonzero((space.kappa == kappa) & (electrons == 0)), spinors.row(kappa)
        free = slice(place[empty[0]], unpadded_size(spinors.h.shape[1] // 2, kappa))
        density = 0.0
        for a in valence:
            orbital, energy = spinors.values[row[a], place[a]], spinors.energies[row[a], place[a]]
            gap = abs(spinors.energies[i, free] - energy) + 0.05 * abs(energy)
            for mode in (m for m in model.interaction() if connects(kappa, *m.symmetry, space.kappa[a])):
                vertex = reduced(mode, kappa, spinors.values[i, free], space.kappa[[a]], orbital[None])[0]
                pair = vertex @ vertex.T / (gap[:, None] + gap)
                density += pair @ pair
        expansion[empty] = 0.0
        expansion[empty, free] = np.linalg.eigh(density)[1].T[::-1][: len(empty)]
    return expansion
