"""The levels X of one configuration, and the share of each in the capture of an electron a by the level P of the ion:

    S_Xa = |⟨X‖a†‖P⟩|² / ((2J_P + 1) g_a),        Σ_X S_Xa = 1 − ⟨P|n_a|P⟩ / g_a.

The sum is Pauli's blocking. P and X are in intermediate coupling, and have the same orbitals.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from .._atom.configuration import Filling, by_n_and_l, capacity, open_shells
from .._atom.shells import Shell
from .._basis.splines import Grid
from .._basis.symmetry import SCALAR, Symmetry
from .._basis.wigner import triangle
from .._ci.configurations import Configurations
from .._ci.coupling import Product
from .._ci.internal import InternalHamiltonian
from .._ci.labels import distinct, label_of
from .._ci.parentage import Sector
from .._ci.space import Space
from .._ci.spin_and_orbit import squares, terms_of
from .._mbpt.fields import Orbitals
from .._mbpt.pair_integrals import PairIntegrals
from .._mbpt.valence_hamiltonian import interaction_of
from .._numerics.arrays import Array
from .._states.naming import jj_label, purer
from .frozen_ion import Group, mean_field


class Level(NamedTuple):
    energy: float
    symmetry: Symmetry
    vector: Float[Array, " CSF"]


class OpenShells:
    """The Hamiltonian of the shells in `filled`, whose orbital energies are those of the average of configuration."""

    def __init__(self, grid: Grid, filled: Filling, orbitals: dict[Shell, Orbitals]) -> None:
        self.filled = filled = dict(by_n_and_l(filled))
        self.shells = tuple(shell for group in filled for shell in group)
        sets, every = [orbitals[shell] for shell in self.shells], np.arange(len(self.shells))
        h = []
        for group, q in filled.items():  # g holds the field of the other open-shell electrons, so h must not
            field = mean_field(grid, filled | {group: (q - 1) * capacity(group) / (capacity(group) - 1)}, orbitals)
            h += [orbitals[shell].energies[0] - field.scalar(orbitals[shell]).item() for shell in group]
        g = interaction_of(PairIntegrals(grid, sets).tensor(sets, sets, every, every))
        self.H = InternalHamiltonian(np.array([shell.kappa for shell in self.shells]), every, np.diag(h), g)

    def sector(self, without: Group = ()) -> Sector:
        """With one electron less in that shell."""
        return Sector(Configurations(self.shells, np.array([[q - (one == without) for one, q in self.filled.items()]])))

    def levels(self, sector: Sector, symmetry: Symmetry) -> list[Level]:
        energies, vectors = np.linalg.eigh(self.H.matrix(sector, symmetry).toarray())
        return [Level(energy, symmetry, vector) for energy, vector in zip(energies, vectors.T, strict=True)]


class Parent(NamedTuple):
    """The ground level of the ion. `occupied` is the share of each open subshell that it fills."""

    symmetry: Symmetry
    label: str
    occupied: dict[Shell, float]


def ground_level(grid: Grid, filled: Filling, orbitals: dict[Shell, Orbitals]) -> Parent:
    if not open_shells(filled):
        return Parent(SCALAR, "1S0", {})
    shells = OpenShells(grid, open_shells(filled), orbitals)
    sector = shells.sector()
    level = min((shells.levels(sector, one)[0] for one in sector.by_symmetry), key=lambda level: level.energy)
    electrons = level.vector**2 @ sector.subshell_occupations[sector.jj[sector.of(level.symmetry)]]
    occupied = {shell: q / shell.size for shell, q in zip(shells.shells, electrons, strict=True)}
    return Parent(level.symmetry, labels_of(sector, [level])[0], occupied)


class Daughters(NamedTuple):
    labels: list[str]
    binding: Float[Array, " level"]
    shares: Float[Array, "level subshell"]
    spin_squared: Float[Array, " level"]


def daughters(shells: OpenShells, group: Group, symmetry: Symmetry) -> Daughters:
    """What the lowest ionic level of this symmetry reaches by capture into the shell, less what autoionizes."""
    parents, sector = shells.sector(group), shells.sector()
    parent, levels, shares, spins = shells.levels(parents, symmetry)[0], list[Level](), [], []
    for total in sector.by_symmetry:
        if not any(reached := [triangle(symmetry.J, (shell.size - 1) / 2, total.J) for shell in group]):
            continue
        layout, beta = Product(parents, sector.electrons, total), sector.parentage(parents, total)
        created = np.zeros((len(group), beta.shape[1]))
        for i in np.flatnonzero(reached):
            created[i] = parent.vector @ beta[layout.places(parents.of(symmetry), shells.shells.index(group[i]))]
        weights = (2 * total.J + 1) / (2 * symmetry.J + 1) / np.array([shell.size for shell in group])
        if bound := [level for level in shells.levels(sector, total) if level.energy < parent.energy]:
            vectors = np.array([level.vector for level in bound])
            levels += bound
            shares += list(weights * (vectors @ created.T) ** 2)
            spins += list(np.diag(squares(sector, total, vectors.T)[0]))
    order = np.argsort(energies := np.array([level.energy for level in levels]))
    labels = labels_of(sector, [levels[i] for i in order])
    return Daughters(labels, parent.energy - energies[order], np.array(shares)[order], np.array(spins)[order])


def labels_of(sector: Sector, levels: list[Level]) -> list[str]:
    """In LS coupling, or in jj where that is purer."""
    ls, jj = [], []
    for level, terms in zip(levels, terms_of(sector, [level[1:] for level in levels]), strict=True):
        J, weights = level.symmetry.J, np.bincount(sector.jj[sector.of(level.symmetry)], level.vector**2)
        ls.append([label_of(Space(()), electrons, term, J, weight) for electrons, term, weight in terms])
        rows = ((sector.subshell_occupations[n].tolist(), weights[n]) for n in np.argsort(-weights)[:3])
        jj.append([jj_label(dict(zip(sector.subshells, row, strict=True)), J, weight) for row, weight in rows])
    return [str(name.shown) for name in map(purer, distinct(ls), distinct(jj))]
