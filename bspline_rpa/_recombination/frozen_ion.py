"""One electron in the field of a frozen ion: F = h + Σ_b (q_b/g_b) V_b, with the direct and exchange potential V_b of
each full subshell. Its states are kept orthogonal to the occupied orbitals. By Dirac's identity, exchange with the
unpaired electrons is (1 + 2 s·S/S) times its mean, which tells singlets from triplets.

The dipole does not reach all terms of l^q εl′ alike from l^(q+1). Their mean with its weights lies above the average of
the configuration by (Bauche-Arnoult, Bauche and Klapisch, Phys. Rev. A 20, 2424 (1979); recalled)

    q/(4l + 1) Σ_k (f_k Fᵏ + g_k Gᵏ),

which for a shell that closes is the Hartree-Fock potential of the ¹P continuum.
"""

import dataclasses
import functools
import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import scipy.linalg
from jaxtyping import Float

from .._atom.atom import Atom
from .._atom.configuration import Filling, by_n_and_l, capacity, open_shells
from .._atom.shells import Shell, spell
from .._basis.spinors import dirac_spinors, unpadded_size
from .._basis.splines import Grid, flat
from .._basis.surroundings import dirac_parameters
from .._basis.wigner import six_j, three_j
from .._ci.space import Space
from .._errors import ConvergenceError
from .._mbpt.core import Core, place
from .._mbpt.fields import MeanField, Orbitals, coulomb_modes, spherical
from .._mbpt.reference_orbitals import ReferenceOrbitals, in_potential
from .._mcdf.box import automatic_basis
from .._mcdf.orbitals import origin_signs
from .._numerics.arrays import Array
from .distorted_waves import continuum_waves

_HIGHEST = 100  # mc², up to which exchange mixes the states of the local potential
Group = tuple[Shell, ...]  # the subshells of one nl


def self_consistent(atom: Atom, filled: Filling, grid: Grid) -> dict[Shell, Orbitals]:
    """The Dirac-Fock orbitals of the average of this configuration, on the grid."""
    if not filled:
        return {}
    listed = by_n_and_l(filled)
    first = next((i for i, (group, q) in enumerate(listed) if q < capacity(group)), len(listed) - 1)
    closed = tuple(shell for group, _ in listed[:first] for shell in group)
    outer = {shell: q for group, q in listed[first:] for shell in group}
    alkali = dataclasses.replace(atom, electrons=capacity(closed) + 1, core=spell(closed) or None)
    whole = dataclasses.replace(atom, electrons=sum(filled.values()))
    core = Core(alkali, automatic_basis(whole, Space(tuple(s for g in filled for s in g))))
    try:
        found = ReferenceOrbitals(core, list(outer), np.array([list(outer.values())]), tolerance=1e-6)
    except ConvergenceError:
        raise ConvergenceError(f"The Dirac-Fock orbitals of {whole.name} did not converge.") from None
    values = {s: core.at(s.kappa, row, grid.r) * np.sqrt(grid.w) for s, row in found.rows.items()}
    return {s: Orbitals(s.kappa, np.array([found.energies[s]]), own[None]) for s, own in values.items()}


def _shared(electrons: Mapping[Group, float]) -> dict[Shell, float]:
    """Among the subshells, by 2j + 1."""
    return {shell: q * shell.size / capacity(group) for group, q in electrons.items() for shell in group}


def mean_field(grid: Grid, electrons: Mapping[Group, float], orbitals: dict[Shell, Orbitals]) -> MeanField:
    shares = _shared(electrons)
    kappa, values = np.array([shell.kappa for shell in shares]), np.concatenate([orbitals[s].values for s in shares])
    return MeanField(grid, spherical(kappa, values, np.array(list(shares.values()))))


class Coupling(NamedTuple):
    """How the electron couples to the open shells. By default all terms count by their weights."""

    leaving: Group | None = None  # the open shell that the dipole takes it out of
    alignment: float = 0.0  # 2 s·S/S with the spin S of the ion


AVERAGE = Coupling()


class FrozenIon:
    """`atom` is the recombined one, and `filled` the configuration that its last electron sees."""

    def __init__(self, atom: Atom, grid: Grid, filled: Filling, orbitals: dict[Shell, Orbitals]) -> None:
        self.atom, self.grid, self.filled, self.orbitals = atom, grid, filled, orbitals
        self.unpaired = {group: min(q, capacity(group) - q) for group, q in open_shells(filled).items()}
        self._direct = self._hartree(filled)
        self._fock, self._states = functools.cache(self._fock_of), functools.cache(self._states_of)
        self.continuum = functools.cache(self._continuum)

    def _hartree(self, electrons: Filling) -> Float[Array, " r"]:
        charges = (q * (self.orbitals[shell].values[0] ** 2).sum(0) for shell, q in _shared(electrons).items())
        return _potential(self.grid, 0, sum(charges, np.zeros(len(self.grid.r))))

    def empty(self, shell: Shell, coupling: Coupling = AVERAGE) -> Orbitals:
        number = place(shell) - sum(one.kappa == shell.kappa for one in self.orbitals)
        return self._states(shell.kappa, coupling)[number : number + 1]

    def _continuum(self, kappa: int, coupling: Coupling) -> Orbitals:
        V = dirac_parameters(self.atom, self.grid).potential + self._direct
        return continuum_waves(self._states(kappa, coupling), self.grid, V, self.atom.c)

    def _fock_of(self, kappa: int) -> tuple[Orbitals, Array, Array]:
        """The states without exchange, and among them the exchange with all electrons and with the unpaired ones."""
        spinors = dirac_spinors(self.atom, self.grid, np.array([kappa]), self._direct)
        energies = spinors.energies[0, : unpadded_size(spinors.h.shape[1] // 2, kappa)]
        states = Orbitals(kappa, energies, spinors.values[0, : len(energies)])[energies < _HIGHEST * self.atom.c**2]
        whole, unpaired = (
            mean_field(self.grid, own, self.orbitals).scalar(states) - in_potential(states, self._hartree(own))
            if own
            else 0.0
            for own in (self.filled, self.unpaired)
        )
        return states, whole, unpaired

    def _states_of(self, kappa: int, coupling: Coupling) -> Orbitals:
        """The empty ones."""
        states, whole, unpaired = self._fock(kappa)
        F = np.diag(states.energies) + whole + coupling.alignment * unpaired
        F += self._term_shift(states, coupling.leaving) if coupling.leaving else 0.0
        held = sorted(shell for shell in self.orbitals if shell.kappa == kappa)
        occupied = np.reshape([self.orbitals[shell].values for shell in held], (-1, 2 * len(self.grid.r)))
        rows = occupied @ flat(states.values).T
        if coupling.alignment < 0 and self.unpaired == {tuple(held[-1:]): 1}:
            energies, vectors = _singlets(F, rows, self.orbitals[held[-1]].energies[0])
        else:
            energies, vectors = _orthogonal_to(F, rows)
        values = states.combined(vectors, energies).values
        return Orbitals(kappa, energies, values * origin_signs(values, self.grid.w)[:, None, None])

    def overlap(self, orbitals: dict[Shell, Orbitals]) -> float:
        """With the same configuration on other orbitals."""
        shares = _shared(self.filled).items()
        return math.prod(abs((self.orbitals[s].values * orbitals[s].values).sum()) ** q for s, q in shares)

    def _term_shift(self, states: Orbitals, leaving: Group) -> Float[Array, "p p"]:
        l, other, found = leaving[0].l, states.l, np.zeros((len(states),) * 2)
        for shell in leaving:
            own, share = self.orbitals[shell].values[0], shell.size / capacity(leaving)
            for k in range(1, 2 * max(l, other) + 1):
                f, g = array_coefficients(l, other, k)
                if f:
                    found += share * f * in_potential(states, _potential(self.grid, k, (own**2).sum(0)))
                if g:
                    vertex = (states.values * own).sum(1) @ coulomb_modes(self.grid, k)
                    found += share * g * vertex @ vertex.T
        return self.filled[leaving] / (4 * l + 1) * found


def _orthogonal_to(F: Float[Array, "p p"], rows: Float[Array, "orbital p"]) -> tuple[Array, Float[Array, "state p"]]:
    rest = scipy.linalg.null_space(rows)
    energies, vectors = np.linalg.eigh(rest.T @ F @ rest)
    return energies, (rest @ vectors).T


def _singlets(F: Float[Array, "p p"], rows: Float[Array, "orbital p"], own: float) -> tuple[Array, Array]:
    """Beside one s electron u, the last of the rows, an s orbital has a part along u: the level mixes with u² ¹S.

    The norm of the pair is then 1 + |u⟩⟨u|, and its lowest state is u² itself. `own` is the energy of u.
    """
    one, along = np.eye(len(F)), np.outer(rows[-1], rows[-1])
    scale = one + (0.5**0.5 - 1) * along
    energies, vectors = _orthogonal_to(scale @ (F - own * one) @ scale, rows[:-1])
    return own + energies[1:], vectors[1:] @ (one + (2**0.5 - 1) * along)


def array_coefficients(l: int, other: int, k: int) -> tuple[float, float]:
    """f_k and g_k, for k > 0."""
    size = (2 * l + 1) * (2 * other + 1)
    f = size * three_j(l, k, l, 0, 0, 0) * three_j(other, k, other, 0, 0, 0) * six_j(l, k, l, other, 1, other)
    return float(f), float(three_j(l, k, other, 0, 0, 0) ** 2 * (2 / 3 * size * (k == 1) - 1 / 2))


def _potential(grid: Grid, k: int, charge: Float[Array, " r"]) -> Float[Array, " r"]:
    return charge @ (mode := coulomb_modes(grid, k)) @ mode.T
