"""The continuum of a level of any J: its thresholds, which are levels of the ion, and its final symmetries."""

import functools
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from .. import units
from .._atom.atom import Atom
from .._atom.configuration import Filling
from .._atom.shells import LETTERS, Shell, parse_shells, spell
from .._basis.splines import Basis
from .._basis.symmetry import Symmetry
from .._ci.coupling import Product
from .._ci.labels import Label
from .._continuum.box import Box, LinearBox
from .._continuum.close_coupling import Modes
from .._continuum.emission import Emission, ModalAmplitudes
from .._continuum.photon import LongWavelength, Photon
from .._errors import InputError, collecting, positive, suggestion, warn
from .._io.quantities import energies
from .._mcdf.low_configurations import search_of
from .._numerics.arrays import Array
from .._states.auger import autoionizing, decay_of
from .._states.close_coupled import reached
from .._states.coupled_level import CoupledLevel, binding_of, configuration_of, coupled_level
from .._states.heading import facts, heading
from .._states.levels import Level
from .._states.lowest import levels
from .._states.methods import CI
from .._states.naming import Name, fitting
from .._states.space import j_text
from .._states.targets import Threshold, level_count, name_of
from .._states.two_electrons import ion_of

_FAR, _ROUGH = 5.0, 0.2  # a computed threshold errs by less than this factor and this many hartree


class Final(NamedTuple):
    """The continuum of one symmetry."""

    J: float
    box: Box
    emission: Emission | None  # None for J=0 → J=0
    series: Callable[[Array], tuple[float, Label]]  # the limit and the name of a resonance at this energy
    hole_width: Callable[[float], float] | None = None  # of the ion at a limit, if the theory can tell it


Finals = Callable[[Photon], Iterator[Final]]


def one_energy(name: str, value: object) -> float:
    return positive(name, energies(value).tolist() if isinstance(value, str) else value)


@dataclass(frozen=True)
class LevelIonization:
    """How the continuum of a level, or of a ground state with J > 0, was made."""

    source: Any
    basis: Basis
    breit: bool
    label: str
    J: float
    method: str
    levels: tuple[tuple[str, float], ...]  # those of the ion with their thresholds, lowest first
    measured: tuple[str, ...] = ()
    skipped: tuple[Threshold, ...] = ()  # the lowest configuration of the ion that has no channels
    remarks: tuple[str, ...] = ()

    @property
    def atom(self) -> Atom:
        return self.source.atom

    @property
    def thresholds(self) -> dict[str, float]:
        return dict(self.levels)

    @property
    def lowest(self) -> float:
        return self.levels[0][1]

    @property
    def incomplete_from(self) -> float:
        """About the first resonance of the series that converge on what is skipped, at ν = 2."""
        return min((one.energy - self.atom._residual_charge**2 / 8 for one in self.skipped), default=np.inf)

    def omissions(self, highest: float) -> tuple[str, ...]:
        return tuple(
            f"the threshold {one.configuration} of the ion, at about {one.energy / units.eV:.3g} eV, and higher ones "
            f"have no channels: from about {max(self.incomplete_from, self.lowest) / units.eV:.3g} eV on, their "
            "resonances are missing, and those of pseudostates are not real"
            for one in self.skipped
            if highest > self.incomplete_from
        )

    def facts(self) -> dict[str, Any]:
        own = {"level": self.label, "method": self.method, "thresholds_hartree": self.thresholds}
        return (
            facts(self.atom, self.breit, self.basis)
            | own
            | {"measured_thresholds": self.measured, "remarks": self.remarks}
        )

    def heading(self, what: str, highest: float) -> tuple[str, ...]:
        return (
            *heading(self.atom, self.breit, self.basis, f"{what}, from {self.label}", self.method, ""),
            thresholds_up_to(self.thresholds, highest),
            *self.remarks,
        )


def thresholds_up_to(thresholds: dict[str, float], highest: float) -> str:
    listed = [f"{name} {e / units.eV:.4f}" for i, (name, e) in enumerate(thresholds.items()) if e <= highest or not i]
    return f"thresholds [eV]: {', '.join(listed)}"


def _closed_shells(level: Level, frozen: object, coupled: object) -> frozenset[Shell]:
    filled = {shell for group in configuration_of(level) for shell in group}
    if frozen is not None and coupled is not None:
        raise InputError("frozen and coupled say the same in two ways: drop one.")
    if frozen is None and coupled is None:
        return frozenset()
    if frozen == "core":
        return frozenset(level.levels._space.core)
    named = set(parse_shells(*((frozen, "frozen") if coupled is None else (coupled, "coupled"))))
    if absent := named - filled:
        raise InputError(
            f"{level.label} of {level.atom.name} has no electron in {spell(absent)}: choose from {spell(filled)}."
        )
    return frozenset(named if coupled is None else filled - named)


def warn_if_far(measured: Sequence[float], computed: Array) -> None:
    for given, own in zip(measured, computed, strict=True):
        if given > _FAR * abs(own) + _ROUGH:
            warn(
                f"A threshold of {given / units.eV:.4g} eV replaces one of {own / units.eV:.4g} eV. A bare number is "
                "in hartree: check its unit."
            )


def with_measured(
    names: tuple[Name, ...], own: Float[Array, " level"], measured: Mapping[str, float]
) -> tuple[Array, list[str]]:
    """The other levels of a term move with the first that is given, which keeps their fine structure."""
    labels, given = [str(name.shown) for name in names], dict[int, float]()
    for name, energy in measured.items():
        if len(fits := fitting(names, name)) != 1 or fits[0] in given:
            cure = suggestion(name, labels) or f" They are {', '.join(labels)}."
            raise InputError(f"thresholds may name each level of the ion once, and {name!r} is not one of them.{cure}")
        given[fits[0]] = energy
    warn_if_far(list(given.values()), own[list(given)])
    found, terms = own.copy(), [(name.ls.configuration, name.term) for name in names]
    for n in reversed(given):
        found[[term == terms[n] for term in terms]] = own[[term == terms[n] for term in terms]] + given[n] - own[n]
    found[list(given)] = list(given.values())
    return found, [labels[n] for n in given]


def checked_thresholds(thresholds: object) -> dict[str, float]:
    if thresholds is not None and not (isinstance(thresholds, Mapping) and all(isinstance(x, str) for x in thresholds)):
        raise InputError('thresholds must map levels of the ion to energies, such as {"2p3 4S3/2": "13.618 eV"}.')
    return {name: one_energy(f"The threshold of {name}", value) for name, value in (thresholds or {}).items()}


def _has_hole(atom: Atom, filled: Filling) -> bool:
    """Whether Auger decay may fill one in this configuration of its ion."""
    if atom.electrons < 4:
        return False
    search = search_of(ion_of(atom), None)
    return search.estimate(filled).energy > search.binding


class LevelContinuum:
    """For photons up to the `highest` energy, of this multipole or of any up to a `rank`."""

    def __init__(
        self,
        level: Level,
        highest: float,
        symmetry: Symmetry,
        frozen: object,
        coupled: object,
        thresholds: object,
        is_imaged: bool = False,
        rank: int = 0,
    ) -> None:
        measured, closed = checked_thresholds(thresholds), _closed_shells(level, frozen, coupled)
        self.coupled, ions = coupled_level(level, highest, symmetry, closed, is_imaged, rank)
        self._is_shared, self._kept = bool(rank), dict[tuple[Symmetry, float], tuple[Modes, LinearBox]]()
        binding, ion, remarks = binding_of(level), self.coupled.ion, list[str]()
        if binding is None:
            binding = self.coupled.binding
            remarks.append("the thresholds are rough, as these levels do not hold the ground level")
        self.thresholds, given = with_measured(ion.names, binding + ion.energies, measured)
        if self.thresholds.min() < 0:
            remarks.append("the level autoionizes, and is taken as bound: that fails for photons of low energy")
        for one in ions.shut:
            remarks.append(f"{one.configuration} of the ion, at about {one.energy / units.eV:.3g} eV, is left out")
            if level.atom.core is not None and not closed:
                warn(f"The stated core of {level.atom.name} stays closed, so {remarks[-1]}: state a smaller one.")
        for group in ions.rigid:
            remarks.append(
                f"{group[0].nl} does not respond, so the cross section may be too large, by up to a factor of 2"
            )
        if holes := [name_of(one) for one in ions.parents if _has_hole(level.atom, one) and one != ions.parents[0]]:
            remarks.append(
                f"the decay of {', '.join(holes)} is in the widths of resonances, but broadens no cross section"
            )
        listed = sorted(zip(self.thresholds.tolist(), (str(name.shown) for name in ion.names), strict=True))
        pseudostates = len(self.coupled.expansion.states) - len(listed)
        method = f"close coupling; {len(listed)} levels of the ion and {pseudostates} pseudostates, in "
        method += spell(self.coupled.coupling.references.space.active)
        basis, named = self.coupled.coupling.H.held.core.basis, tuple((name, energy) for energy, name in listed)
        self.setup = LevelIonization(
            level,
            basis,
            level.levels.breit,
            level.label,
            level.J,
            method,
            named,
            tuple(given),
            ions.skipped,
            tuple(remarks),
        )

    def hole_width(self, limit: float) -> float:
        """That of the level of the ion with this threshold, if it has a hole that Auger decay can fill."""
        ion, n = self.coupled.ion, int(abs(self.thresholds - limit).argmin())
        if self.thresholds[n] != limit or not _has_hole(self.setup.atom, filled := ion.configurations[n]):
            return 0.0
        widths = _widths(ion_of(self.setup.atom), name_of(filled), level_count(filled))
        return widths.get(str(ion.names[n].shown), float(np.mean([*widths.values()] or 0.0)))

    def spectra(self) -> Iterator[tuple[Float[Array, " mode"], Float[Array, "gauge mode"]]]:
        """The energies of the modes of each symmetry, and their elements."""
        for total in self.coupled.totals:
            modes = self.coupled.modes(total, self.thresholds)
            yield modes.energies, self.coupled.elements(modes)

    def _solved(self, total: Symmetry, highest: float) -> tuple[Modes, LinearBox]:
        """Multipoles of neighbouring ranks share final symmetries, which are kept for them."""
        if (total, highest) in self._kept:
            return self._kept[total, highest]
        modes = self.coupled.modes(total, self.thresholds)
        found = modes, modes.box(self.coupled.levels, self.setup.atom._residual_charge, highest)
        if self._is_shared:
            self._kept[total, highest] = found
        return found

    def finals(self, highest: float, totals: Sequence[Symmetry] = (), photon: Photon | None = None) -> Iterator[Final]:
        coupled, photon = self.coupled, photon or LongWavelength(self.coupled.symmetry)
        for total in totals or reached(coupled.initial, *photon.symmetry):
            if Product(coupled.expansion.states, coupled.coupling.H.outer, total).size:
                modes, box = self._solved(total, highest)
                emission = ModalAmplitudes(box, coupled.elements(modes, photon), photon) if photon.symmetry.J else None
                yield Final(total.J, box, emission, functools.partial(_series, coupled, modes, box), self.hole_width)


@functools.lru_cache(maxsize=4)
def _widths(ion: Atom, configuration: str, count: int) -> dict[str, float]:
    with collecting():  # that lower levels are missing is no news
        found = levels(ion, count, CI([configuration]))
    if not (rows := autoionizing(found)):
        return {}
    decay = decay_of([found[n] for n in rows])
    return dict(
        zip((found.labels[n] for n in rows), (decay.auger.sum(1) + decay.radiative.sum(0)).tolist(), strict=True)
    )


def _series(coupled: CoupledLevel, modes: Modes, box: LinearBox, omega: Array) -> tuple[float, Label]:
    """From the closed channel with the most weight."""
    closed = dict[tuple[int, int], float]()
    for (t, kappa), weight in modes.weights(box.solve(omega, box.is_open(omega)).modal[0]).items():
        if modes.thresholds[t] > omega[0]:
            key = t, Shell(0, kappa).l
            closed[key] = closed.get(key, 0.0) + weight
    if not closed:
        return np.nan, Label("shape resonance", f"J={j_text(modes.total.J)}", np.nan)
    t, l = max(closed, key=closed.__getitem__)
    share = closed[t, l] / sum(closed.values())
    return modes.thresholds[t], Label(f"({coupled.levels[t]}) n{LETTERS[l]}", f"J={j_text(modes.total.J)}", share)
