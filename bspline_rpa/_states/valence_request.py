"""One or two states of a valence electron, and the approximation in which an element between them is taken."""

import functools
import math
import numbers
from dataclasses import dataclass
from typing import Any

from .._atom.atom import Atom
from .._atom.shells import Shell, parse_shells, spell
from .._basis.splines import Basis, warn_if_coarse
from .._basis.symmetry import Symmetry
from .._errors import ConvergenceError, InputError, scalar, warn
from .._mbpt.brueckner import removal_energy
from .._mbpt.core import Core, closed_shells, core_of, valence_basis
from .._mbpt.core_polarization import Vertex
from .._mbpt.matrix_element import correlated, mean_field
from .._mbpt.partial_waves import SCREENED, SECOND_ORDER, PartialWaves
from .._mbpt.relaxed import relaxed_orbital
from .._mbpt.terms import LOWEST, Sum, is_correlated, is_polarized
from .._mcdf.box import COMFORTABLE, DISTORTED, tail
from .._numerics.arrays import Array
from ..operators import Operator
from .heading import ORDERS, facts, heading, pointer_beyond
from .methods import CI, FROZEN, waves_of


def finite(name: str, value: object) -> float | None:
    if value is None:
        return None
    if isinstance(value := scalar(value), bool) or not isinstance(value, numbers.Real) or not math.isfinite(value):
        raise InputError(f"{name} must be a finite number, not {value!r}.")
    return float(value)


def symmetry_of(shell: Shell) -> Symmetry:
    return Symmetry((shell.size - 1) / 2, shell.l % 2 == 1)  # type: ignore[arg-type]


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
    approximation: str
    relaxed: bool
    waves: PartialWaves | None  # None where there is no correlation
    given_basis: Basis | None
    breit: bool = False

    @classmethod
    def of(
        cls, atom: Atom, states: tuple[Shell, ...], approximation: str, method: CI, basis: Basis | None, breit: bool
    ) -> "ValenceRequest":
        if method.core == SCREENED and approximation != "full":  # screening is one of the terms that "full" adds
            method = method._with_core(SECOND_ORDER)
        waves = waves_of(atom, states, method if is_correlated(approximation) else method._with_core(FROZEN))
        return cls(atom, states, approximation, False, waves, basis, breit)

    @property
    def basis(self) -> Basis:
        return self.core.basis

    @property
    def labels(self) -> tuple[str, ...]:
        return tuple(map(str, self.states))

    @property
    def symmetries(self) -> tuple[Symmetry, ...]:
        return tuple(map(symmetry_of, self.states))

    @property
    def energies(self) -> list[float]:
        return list(map(self.energy, self.states))

    @property
    def error_name(self) -> str:
        return "partial-wave error" * bool(self.waves)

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

    def element(self, operator: Operator, omega: float) -> Sum:
        bra, ket = self.states[0], self.states[-1]
        vertex = (_vertex if omega else _static_vertex)(self.core, operator, omega, is_polarized(self.approximation))
        if self.relaxed:
            v = self.core.spectrum(ket.kappa).states.combined(self.relaxation[0][None], None)
            return Sum({(LOWEST, "", ""): vertex.bare(v, v)[0, 0]})
        if self.waves:
            return correlated(vertex, bra, ket, self.waves, self.approximation == "full")
        return Sum(mean_field(vertex, bra, ket))

    def facts(self) -> dict[str, Any]:
        own = {"core": spell(self.core.shells), "level": self.approximation, "relaxed": self.relaxed}
        if waves := self.waves:
            pairs = waves._asdict() | {"shells": spell(waves.shells), "screened": waves.order != SECOND_ORDER}
        return facts(self.atom, self.breit, self.basis) | own | {"correlation": waves and pairs}

    def heading(self, what: str) -> tuple[str, ...]:
        method, waves = f'CI; one electron, approximation "{self.approximation}"', self.waves
        order = waves.order if waves else FROZEN
        if self.core.shells:
            method += f"; core {spell(self.core.shells)}, {'relaxed' if self.relaxed else ORDERS[order]}"
        if waves:
            method += (
                f"; pairs from {spell(waves.shells)} into l <= {waves.l_max}" + ", extrapolated" * waves.extrapolate
            )
            method += f", {waves.orbitals} orbital pair(s) each" * bool(waves.orbitals)
        better = pointer_beyond(order) * bool(self.core.shells)
        better = "no approximation, and " * bool(better and self.approximation != "full") + better
        return heading(self.atom, self.breit, self.basis, what, method, better)


def _vertex(core: Core, operator: Operator, omega: float, polarized: bool) -> Vertex:
    return Vertex(core, operator._build(core.atom, core.grid, omega), omega, polarized)


_static_vertex = functools.lru_cache(maxsize=4)(_vertex)  # all states of an ion share the response of its core
