"""A level of any set, found again in a close-coupling expansion, and the continua that a multipole reaches from it."""

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from .._atom.configuration import Filling, moved
from .._atom.shells import Shell
from .._basis.splines import Basis
from .._basis.symmetry import Symmetry
from .._ci.coupling import Product
from .._ci.multireference import Reference
from .._continuum.basis import hydrogenic_extent
from .._continuum.channels import IonLevel
from .._continuum.close_coupling import Expansion, Modes
from .._continuum.level_source import LevelSource
from .._continuum.photon import LongWavelength, Photon
from .._errors import ConvergenceError, InputError, TooLargeError, warn
from .._mcdf.low_configurations import search_of
from .._numerics.arrays import Array
from .close_coupled import CloseCoupling, Room, numbers_among, reached, targets_in
from .ion_levels import ion_energies
from .levels import Level, Levels
from .naming import Name
from .references import written_out
from .targets import IonConfigurations, bindings, distinct, ion_configurations

IMAGED_EXTENTS = 6.0
_PURE = 0.5  # the weight from which a term tells a level


def configuration_of(level: Level) -> Filling:
    return moved(written_out(level.atom, level.levels._names[level.number].ls.configuration))


def rough_binding(level: Level) -> float:
    """Negative above the limit, and without a further calculation if the theory has that."""
    found = level.levels
    if math.isfinite(limit := found._theory.limit):
        return limit - float(level.total_energy)
    return found.ionization_energy - float(level.energy)


def binding_of(level: Level) -> float | None:
    """Below the ground level of the ion. None if the set of the level does not reach down to the atom's."""
    found = level.levels
    if any(energy < found.total_energy[0] for energy, _ in found._theory.missed):
        return None
    if getattr(found.method, "references", None) and configuration_of(found[0]) != search_of(found.atom, None).ground:
        return None
    return found.ionization_energy - float(level.energy)


def best_binding(level: Level) -> float:
    return rough_binding(level) if (known := binding_of(level)) is None else known


def found_again(coupling: CloseCoupling, levels: Sequence[Level]) -> list[Reference]:
    """Among the internal states: by the configuration, the symmetry and the term, or else by the order."""
    fillings = list(map(configuration_of, levels))
    wanted = {
        (level.levels._symmetries[level.number], _row(coupling, one))
        for level, one in zip(levels, fillings, strict=True)
    }
    targets = [one for one in targets_in(coupling.references, distinct(fillings)) if one[:2] in wanted]
    highest = max(level.number for level in levels) + 4
    internal = coupling.levels(coupling.sector, [one._replace(levels=min(one.levels, highest)) for one in targets])
    leading = [coupling.leading(coupling.sector, one) for one in internal]
    names, found = coupling.names(coupling.sector, internal), []
    for level, filled in zip(levels, fillings, strict=True):
        every, symmetry = level.levels._names, level.levels._symmetries[level.number]
        below = [n for n in range(level.number) if level.levels._symmetries[n] == symmetry]
        below = [n for n in below if configuration_of(level.levels[n]) == filled]
        own = [n for n, one in enumerate(internal) if (one.symmetry, leading[n]) == (symmetry, filled)]
        if (name := every[level.number]).ls.weight > _PURE and any(names[n].term == name.term for n in own):
            own, below = (
                [n for n in own if names[n].term == name.term],
                [n for n in below if every[n].term == name.term],
            )
        if len(own) <= len(below):
            raise ConvergenceError(
                f"{level.label} of {level.atom.name} is too mixed for close coupling to tell it: choose another level."
            )
        found.append(internal[own[len(below)]])
    return found


def _row(coupling: CloseCoupling, filled: Filling) -> tuple[int, ...]:
    return tuple(coupling.references.row_of(filled).tolist())


class Ion(NamedTuple):
    """The physical levels in an expansion, lowest first."""

    names: tuple[Name, ...]
    numbers: list[int]  # among its states
    energies: Float[Array, " level"]  # above the lowest
    configurations: list[Filling]


class CoupledLevel:
    """With channels on these configurations of the ion, for the multipole `symmetry` and for all up to a `rank`."""

    def __init__(self, level: Level, room: Room, ions: IonConfigurations, symmetry: Symmetry, rank: int = 0) -> None:
        self.level, self.symmetry, filled = level, symmetry, configuration_of(level)
        self.initial, every = level.levels._symmetries[level.number], ions.parents + ions.others
        l_max, breit = [K + max(group[0].l for group in filled) for K in (symmetry.J, rank)], level.levels.breit
        self.coupling = coupling = CloseCoupling(level.atom, room, breit, [filled], every, ions.polarized, *l_max)
        physical, leading = coupling.levels_of(coupling.ion, every)
        parents = [one for one, its in zip(physical, leading, strict=True) if its in ions.parents]
        self.totals, (internal,) = reached(self.initial, *symmetry), found_again(coupling, [level])
        states = coupling.states(physical, parents, self.totals, internal)
        self.expansion = Expansion(coupling.H, coupling.sector, states)
        if best_binding(level) > 0:
            energy, self.vector = self.expansion.relaxed(internal)
        else:  # it would leak into the channels
            energy = internal.energy - states.energies.min()
            self.vector = np.pad(internal.vector, (0, Product(states, coupling.H.outer, self.initial).size))[:, None]
        self.binding, own = -float(energy), np.array([one.energy for one in physical])
        self.ion = Ion(coupling.names(coupling.ion, physical), numbers_among(states, physical), own - own[0], leading)
        if len(physical) > 1 and level.atom.electrons > 2:
            self.ion = self.ion._replace(energies=self._correlated(physical, every))

    def _correlated(self, physical: Sequence[Reference], configurations: Sequence[Filling]) -> Float[Array, " level"]:
        own, atom = self.ion.energies, self.level.atom
        identities = [(one.symmetry, filled) for one, filled in zip(physical, self.ion.configurations, strict=True)]
        try:
            found = ion_energies(atom, self.level.levels.breit, configurations, identities)
        except (ConvergenceError, InputError, TooLargeError) as error:
            warn(f"The thresholds of {atom.name} are rough, as the CI of its ion failed. {error}")
            return own
        known = np.isfinite(found)  # the others move like their neighbours
        found = own + np.interp(own, own[known], (found - own)[known])
        return found - found.min()

    @property
    def levels(self) -> list[IonLevel]:
        states, named = self.expansion.states, dict(zip(self.ion.numbers, self.ion.names, strict=True))
        others = [n for n in np.argsort(states.energies).tolist() if n not in named]
        labels = {n: str(name.shown) for n, name in named.items()} | {
            n: f"pseudostate {k}" for k, n in enumerate(others, 1)
        }
        return [IonLevel(labels[n], round(2 * J + 1)) for n, J in enumerate(states.J)]

    def modes(self, total: Symmetry, physical: Float[Array, " level"]) -> Modes:
        """With these thresholds. The pseudostates move with the lowest."""
        energies = self.expansion.states.energies
        thresholds = energies - energies.min() + physical.min()
        thresholds[self.ion.numbers] = physical
        return Modes(self.expansion, total, thresholds)

    @functools.cached_property
    def source(self) -> LevelSource:
        return LevelSource(self.expansion, self.initial, self.vector)

    def elements(self, modes: Modes, photon: Photon | None = None) -> Float[Array, "operator mode"]:
        """⟨mode‖Q‖level⟩/√(2J + 1), by default for each gauge at long wavelength."""
        photon, r = photon or LongWavelength(self.symmetry), self.coupling.H.held.core.grid.r
        images = [self.source(T, modes.total) for T in photon.operators(self.coupling.atom, r)]
        return modes.projected(np.hstack(images)) / np.sqrt(2 * self.initial.J + 1)


def given_basis(found: Levels) -> Basis | None:
    return None if found._theory.automatic else found.basis


def extent_of(level: Level, ions: Sequence[Filling], binding: float, outside: float) -> float:
    """Of the level's own electron, or of an excited one of the ion, whose tail matters less."""
    atom = level.atom
    sizes = [
        hydrogenic_extent(min(bindings(atom, one).values()), atom.charge + 2, 100 * outside) for one in ions if one
    ]
    return max([hydrogenic_extent(binding, atom.charge + 1, outside), *sizes])


def coupled_level(
    level: Level, highest: float, symmetry: Symmetry, frozen: frozenset[Shell], is_imaged: bool = False, rank: int = 0
) -> tuple[CoupledLevel, IonConfigurations]:
    """For photons up to this energy."""
    found, filled = level.levels, configuration_of(level)
    rough = rough_binding(level)
    ions = ion_configurations(level.atom, filled, best_binding(level), highest, frozen)
    binding, energy = max(rough, min(bindings(level.atom, filled).values()) / 2), highest - rough
    room = Room(functools.partial(extent_of, level, ions.others, binding), energy, given_basis(found))
    if is_imaged:  # moments need a dense spectrum that reaches well beyond the photons
        room = room._replace(energy=1.5 * max(energy, 2 * rough), extents=IMAGED_EXTENTS)
    return CoupledLevel(level, room, ions, symmetry, rank), ions
