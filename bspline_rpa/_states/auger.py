"""The decays of levels above a threshold, as isolated resonances (Feshbach, Ann. Phys. 19, 287 (1962); recalled):

    Γ_c = 2π |⟨ψ⁻_c|H|φ⟩|².

φ is the eigenstate of H outside the open channels, and ψ⁻ is a solution of close coupling among those alone.
"""

import functools
import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from .._atom.configuration import Filling
from .._basis.multipoles import emission_rate, multipole_in
from .._basis.splines import Basis
from .._basis.symmetry import Symmetry
from .._ci.contracted import States
from .._ci.coupling import Product
from .._ci.multireference import Reference, preconditioner
from .._ci.one_body import in_sector
from .._continuum.channels import IonLevel
from .._continuum.close_coupling import Expansion, Modes
from .._errors import InputError
from .._mcdf.low_configurations import search_of
from .._numerics.arrays import Array
from .._numerics.davidson import davidson
from .close_coupled import CloseCoupling, Room
from .coupled_level import (
    best_binding,
    binding_of,
    configuration_of,
    extent_of,
    found_again,
    given_basis,
    rough_binding,
)
from .levels import Level, Levels
from .targets import bindings, decays_of, distinct

_COUPLED = 2000  # the order up to which channels are coupled. Beyond it those of each level of the ion go alone.
_MULTIPOLES = Symmetry(1, True), Symmetry(1, False), Symmetry(2, False), Symmetry(2, True)
_ISOLATED = 0.5  # the least share of a level that must lie outside the open channels
_ALLOWED = 0.3  # the least norm that Pauli must leave of a channel: the rest is correlation, which φ may share
_TOLERANCE = 1e-5
_NEAR = 0.15  # the error of a rough ionization energy


class Decay(NamedTuple):
    """Of some levels. Rates are in atomic units."""

    ion: tuple[IonLevel, ...]
    ion_energies: Float[Array, " ion"]  # above its lowest level
    energies: Float[Array, " level"]  # on the same scale
    auger: Float[Array, "level ion"]
    radiative: Float[Array, "2 level"]  # to levels below the threshold, and to those above
    basis: Basis


def _states(coupling: CloseCoupling, levels: Sequence[Reference]) -> States:
    blocks = {
        symmetry: (np.array([x.energy for x in own]), np.transpose([x.vector for x in own]))
        for symmetry in {level.symmetry for level in levels}
        if (own := [x for x in levels if x.symmetry == symmetry])
    }
    return States(coupling.ion, blocks)


def _expansion(coupling: CloseCoupling, levels: Sequence[Reference]) -> Expansion:
    return Expansion(coupling.H, coupling.sector, _states(coupling, levels), _ALLOWED)


def _groups(coupling: CloseCoupling, ions: Sequence[Reference], total: Symmetry) -> Iterator[list[int]]:
    """The open levels of the ion, a few neighbours at a time."""
    group = list[int]()
    for n in range(len(ions)):
        if (
            group
            and Product(_states(coupling, [ions[m] for m in (*group, n)]), coupling.H.outer, total).size > _COUPLED
        ):
            yield group
            group = []
        group.append(n)
    yield group


def _isolated(coupling: CloseCoupling, opened: Sequence[Reference], level: Reference) -> Reference:
    """The eigenstate of QHQ, where Q projects out the open channels. The level itself may be half made of those."""
    sector, total = coupling.sector, level.symmetry
    (bound, _), H = _expansion(coupling, opened).bound(total), coupling.H.matrix(sector, total)

    def Q(x: Array) -> Array:
        return x - bound @ (bound.T @ x)

    row = coupling.references.row_of(coupling.leading(sector, level))
    own = (sector.configurations.occupations == row).all(1)[sector.configuration[sector.of(total)]]
    guess = Q((main := level.vector * own)[:, None] / np.linalg.norm(main))
    if (norm := (guess**2).sum()) < _ISOLATED:
        raise InputError(
            f"A level of {coupling.atom.name} with J = {total.J:g} loses its outer electron directly, so it is no "
            "isolated resonance: ask for fewer levels."
        )
    (precondition, _), guess = preconditioner(H, H.diagonal()), guess / np.sqrt(norm)
    maps = lambda x: Q(H @ x), lambda r, E: Q(precondition(r, E))
    (energy,), phi, *_ = davidson(*maps, guess, 1, _TOLERANCE, "resonance", "ask for fewer levels", follow=guess)
    return Reference(energy, total, phi[:, 0])


def _auger(
    coupling: CloseCoupling, ions: Sequence[Reference], levels: Sequence[Reference], energies: Array
) -> Float[Array, "level ion"]:
    """For isolated levels of one symmetry, with these levels of the ion open."""
    total, thresholds = levels[0].symmetry, np.array([one.energy - ions[0].energy for one in ions])
    phi, found = np.transpose([level.vector for level in levels]), np.zeros((len(levels), len(ions)))
    images = coupling.H.matrix(coupling.sector, total) @ phi
    for group in _groups(coupling, ions, total):
        group.sort(key=lambda n: ions[n].symmetry)  # as `States` has them
        expansion = _expansion(coupling, [ions[n] for n in group])
        if not Product(expansion.states, coupling.H.outer, total).size:
            continue
        modes = Modes(expansion, total, thresholds[group])
        box = modes.box([IonLevel(str(n), 0) for n in group], coupling.atom._residual_charge, energies.max())
        observable = modes.projected(np.vstack([images - phi * (phi * images).sum(0), expansion.source(total, phi)]))
        amplitudes = np.einsum("eec->ec", box.amplitudes(box.solve(energies, box.is_open(energies)), observable))
        np.add.at(found.T, [int(str(hole)) for hole in box.channels.hole], 2 * np.pi * abs(amplitudes.T) ** 2)
    return found


def _radiative(coupling: CloseCoupling, level: Reference, lower: Sequence[Reference], threshold: float) -> Array:
    """By E1, M1, E2 and M2 photons, in the length gauge."""
    found, H, c = np.zeros(2), coupling.H, coupling.atom.c
    for kind in _MULTIPOLES:
        J, odd = level.symmetry
        finals = [x for x in lower if x.energy < level.energy - 1e-6 and (x.symmetry.odd != odd) == kind.odd]
        if finals := [x for x in finals if abs(x.symmetry.J - J) <= kind.J <= x.symmetry.J + J]:
            k = np.array([level.energy - x.energy for x in finals]) / c
            t = H.internal_matrix(multipole_in(coupling.atom, kind, H.held.core.grid.r, k, "length"))
            for n, final in enumerate(finals):
                image = in_sector(
                    coupling.sector, t[..., n], kind.J, final.symmetry, level.symmetry, level.vector[:, None]
                )
                found[int(final.energy > threshold)] += emission_rate(kind.J, k[n], final.vector @ image[:, 0])
    return found / (2 * level.symmetry.J + 1)


def _coupling(levels: Sequence[Level]) -> tuple[CloseCoupling, list[Filling], list[Filling]]:
    """With the configurations of the atom and of the ion."""
    found, own = levels[0].levels, distinct(map(configuration_of, levels))
    atom, (lower, ions) = found.atom, zip(*(decays_of(found.atom, one) for one in own), strict=True)
    atoms, every = distinct(itertools.chain(own, *lower)), distinct(itertools.chain(*ions))
    outermost = min(min(bindings(atom, one).values()) for one in own)
    energy = max(-rough_binding(level) for level in levels)
    room = Room(functools.partial(extent_of, levels[0], [], outermost), energy, given_basis(found))
    l = max(group[0].l for one in atoms for group in one)
    return CloseCoupling(atom, room, found.breit, atoms, every, l_max=min(3 * l, 6)), atoms, every


def autoionizing(found: Levels) -> list[int]:
    """The levels above the ground level of the ion. That costs a calculation, so a rough limit goes first."""
    near = found._theory.limit - found.total_energy < _NEAR * search_of(found.atom, None).binding
    return [n for n in np.flatnonzero(near & found.physical).tolist() if best_binding(found[n]) < 0]


def decay_of(levels: Sequence[Level]) -> Decay:
    """They belong to one set. One that turns out to be bound has no Auger rate."""
    coupling, atoms, every = _coupling(levels)
    (ions, _), (lower, _) = coupling.levels_of(coupling.ion, every), coupling.levels_of(coupling.sector, atoms)
    internal, thresholds = found_again(coupling, levels), np.array([one.energy - ions[0].energy for one in ions])
    known = np.array(list(map(binding_of, levels)), float)

    def above_ion() -> Array:
        return np.where(np.isnan(known), [one.energy - ions[0].energy for one in internal], -known)

    kinds = [
        (one.symmetry, int((thresholds < energy).sum())) for one, energy in zip(internal, above_ion(), strict=True)
    ]
    internal = [_isolated(coupling, ions[:n], one) if n else one for one, (_, n) in zip(internal, kinds, strict=True)]
    auger, energies = np.zeros((len(levels), len(ions))), above_ion()
    for total, opened in (kind for kind in dict.fromkeys(kinds) if kind[1]):
        rows = [n for n, own in enumerate(kinds) if own == (total, opened)]
        auger[rows, :opened] = _auger(coupling, ions[:opened], [internal[n] for n in rows], energies[rows])
    radiative = np.transpose([_radiative(coupling, one, lower, ions[0].energy) for one in internal])
    count = max(*(opened for _, opened in kinds), 1)
    names = coupling.names(coupling.ion, ions[:count])
    ion = tuple(IonLevel(str(name.shown), round(2 * x.symmetry.J + 1)) for name, x in zip(names, ions, strict=False))
    return Decay(ion, thresholds[:count], energies, auger[:, :count], radiative, coupling.H.held.core.basis)
