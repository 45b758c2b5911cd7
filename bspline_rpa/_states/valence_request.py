"""The options that all calculations on a valence electron share, checked."""

import functools
import math
import numbers
from dataclasses import dataclass
from typing import Any

from .. import units
from .._atom.atom import Atom
from .._atom.lowest import warn_if_core_is_excited
from .._atom.shells import Shell, parse_shells, spell
from .._basis.splines import Basis, warn_if_coarse
from .._errors import ConvergenceError, InputError, flag, one_of, scalar, warn
from .._mbpt.brueckner import removal_energy
from .._mbpt.core import Core, closed_shells, core_of, valence_basis
from .._mbpt.core_polarization import Vertex
from .._mbpt.matrix_element import correlated, mean_field
from .._mbpt.partial_waves import PartialWaves
from .._mbpt.relaxed import relaxed_orbital
from .._mbpt.terms import APPROXIMATIONS, LOWEST, Sum
from .._mcdf.box import COMFORTABLE, DISTORTED, tail
from .._numerics.arrays import Array
from .._version import __version__
from .correlation import waves_of
from .ground import check_basis


def finite(name: str, value: object) -> float | None:
    if value is None:
        return None
    if isinstance(value := scalar(value), bool) or not isinstance(value, numbers.Real) or not math.isfinite(value):
        raise InputError(f"{name} must be a finite number, not {value!r}.")
    return float(value)


def valence_shell(atom: Atom, state: object) -> Shell:
    shells, core = parse_shells(state, "state"), closed_shells(atom)
    if inside := [shell for shell in shells if shell in core]:
        raise InputError(f"{spell(inside)} lies in the core of {atom.name} ({spell(core)}): choose a state outside it.")
    if len(shells) > 1:
        raise InputError(f"{state!r} names more than one state: write {' or '.join(map(str, shells))}.")
    return shells[0]


def core_for(atom: Atom, states: tuple[Shell, ...], basis: Basis | None, breit: bool = False) -> Core:
    """The core, in a box that holds the states."""
    if atom.charge < 0:
        raise InputError(
            f"The neutral core of {atom.name} binds no electron without correlation: use an atom or cation."
        )
    for wider in (0, 2, 5):
        core = core_of(atom, basis or valence_basis(atom, states, wider), breit)
        orbitals = [core.orbital(shell) for shell in states]
        outside = max(tail(core.grid, (orbital.values[0] ** 2).sum(0)) for orbital in orbitals)
        if basis is not None or outside < COMFORTABLE:
            break
    if max(orbital.energies[0] for orbital in orbitals) >= core.model.vacuum or (basis is None and outside > DISTORTED):
        raise ConvergenceError(
            f"A box of {core.basis.radius:g} bohr cannot hold {spell(set(states))}: use a larger radius."
        )
    if outside > DISTORTED:
        warn(f"The box of {core.basis.radius:g} bohr squeezes {spell(set(states))}: use a larger radius.")
    if basis is not None:
        warn_if_coarse(atom, basis)
    return core


@dataclass(frozen=True)
class ValenceRequest:
    atom: Atom
    states: tuple[Shell, ...]
    level: str
    relaxed: bool
    waves: PartialWaves | None  # None where there is no correlation
    given_basis: Basis | None
    breit: bool = False

    @classmethod
    def of(
        cls,
        atom: Atom,
        states: tuple[object, ...],
        level: object,
        relaxed: object,
        correlation: object,
        basis: object,
        breit: object = False,
    ) -> "ValenceRequest":
        shells, name = tuple(valence_shell(atom, state) for state in states), one_of("level", level, APPROXIMATIONS)
        basis = check_basis(basis)
        if flag("relaxed", relaxed) and name != "df":
            raise InputError(f'The level "{name}" builds on the frozen core: use the level "df" with a relaxed one.')
        if flag("breit", breit) and relaxed:
            raise InputError("A relaxed core has no Breit interaction here: keep it frozen, or use levels with active.")
        if atom._corrections.recoil and relaxed:
            raise InputError("A relaxed core has no recoil here: keep it frozen, or use levels with active.")
        if relaxed and len(set(shells)) > 1:
            raise InputError("Each state has a relaxed core of its own: keep the core frozen between two states.")
        warn_if_core_is_excited(atom, closed_shells(atom))
        return cls(atom, shells, name, bool(relaxed), waves_of(atom, shells, name, correlation), basis, bool(breit))

    @functools.cached_property
    def core(self) -> Core:
        return core_for(self.atom, self.states, self.given_basis, self.breit)

    @functools.cached_property
    def relaxation(self) -> tuple[Array, Array]:
        return relaxed_orbital(self.core, self.states[0])

    def energy(self, shell: Shell) -> float:
        if self.relaxed:
            return self.relaxation[1].item()
        return removal_energy(self.core, shell, self.waves)

    def element(self, vertex: Vertex) -> Sum:
        bra, ket = self.states[0], self.states[-1]
        if self.relaxed:
            v = self.core.spectrum(ket.kappa).states.combined(self.relaxation[0][None], None)
            return Sum({(LOWEST, "", ""): vertex.bare(v, v)[0, 0]})
        return (
            correlated(vertex, bra, ket, self.waves, self.level == "full")
            if self.waves
            else Sum(mean_field(vertex, bra, ket))
        )

    def facts(self) -> dict[str, Any]:
        atom, basis, waves = self.atom, self.core.basis, self.waves
        return {
            "version": __version__,
            "ion": atom.name,
            "isotope": atom.isotope,
            **atom._facts,
            "core": spell(self.core.shells),
            "level": self.level,
            "relaxed": self.relaxed,
            "breit": self.breit,
            "correlation": waves and waves._asdict() | {"shells": spell(waves.shells)},
            "basis": basis._facts(),
        }

    def heading(self, what: str) -> tuple[str, ...]:
        c, waves = "" if self.atom.c == units.c else f", c = {self.atom.c:g}", self.waves
        lines = [
            f'{self.atom.name}: {what}, level "{self.level}"',
            f"Dirac-Coulomb{'-Breit' * self.breit}{c}; {self.atom._field}; {self.core.basis}",
            f"{'relaxed' if self.relaxed else 'frozen'} core {spell(self.core.shells)}"
            if self.core.shells
            else "no core",
        ]
        if waves:
            lines.append(
                f"pairs from {spell(waves.shells)} into l <= {waves.l_max}"
                + f", {waves.orbitals} orbital pair(s) each" * bool(waves.orbitals)
                + ", extrapolated" * waves.extrapolate
                + ", screened" * (waves.order == "screened")
            )
        return tuple(lines)
