"""What the calculations in the continuum share: their input, their box and their results by ionic level."""

import functools
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, TypeGuard

import numpy as np

from .. import units
from .._atom.atom import Atom
from .._atom.shells import Shell, parse_shells, spell
from .._basis.splines import Basis
from .._basis.symmetry import Symmetry
from .._continuum.basis import continuum_basis, extent, warn_if_unfit
from .._continuum.channels import ion_levels, with_thresholds
from .._continuum.emission import DipoleAmplitudes
from .._continuum.photon import LongWavelength, Photon
from .._continuum.response_box import ResponseBox
from .._continuum.series import series_of
from .._errors import USE_LEVELS, InputError, warn
from .._io.quantities import energies
from .._io.table import Column
from .._mcdf.room import require_memory
from .._mcdf.solve import Solution
from .._numerics.arrays import Array
from .._response.labels import Labeller
from .._response.large import problem_of
from .._response.open_shell import open_shell
from .._response.problem import MATRICES, Problem
from .._states.ground import GroundState
from .._states.levels import Level, Levels
from .._states.methods import MCRRPA
from .._states.response_request import Request
from .._states.result import Result, result, static
from .._states.space import j_text
from .continuum_omissions import doubly_excited_from, doubly_excited_note
from .level_continuum import Final, Finals, LevelContinuum, LevelIonization, one_energy, thresholds_up_to, warn_if_far
from .open_shell_continuum import open_shell_continua

_ASYMMETRIC = 0.1
_FALSE_SPLIT = 1e-3  # of the threshold
_HARD = 0.002  # ω/c², 1 keV: the wavelength nears the size of the atom
_FAST = 0.025  # v/c, 160 eV: an s shell then has γ ≈ 12 v/c = 0.3, which moves the flux at the magic angle by 8%


def photon_energies(omega: object) -> Array:
    array = np.atleast_1d(energies(omega))
    if array.dtype.kind == "c" or array.ndim != 1:
        raise InputError("omega must be a flat list of real photon energies, in hartree.")
    if (array < 0).any():
        raise InputError(f"omega holds the negative photon energy {array.min():g}: give positive ones, in hartree.")
    return array.astype(float)


@dataclass(frozen=True)
class Ionization:
    """A request with its measured thresholds."""

    request: Request
    measured: tuple[tuple[Shell, float], ...]

    J = 0

    @property
    def source(self) -> GroundState:
        return self.request.ground

    @property
    def atom(self) -> Atom:
        return self.source.atom

    @property
    def basis(self) -> Basis:
        return self.source.basis

    @classmethod
    def of(cls, ground: object, method: object, frozen: object, coupled: object, thresholds: object) -> "Ionization":
        request = Request.of(ground, method, frozen, coupled).without_recoil("A continuum")
        if thresholds is not None and not isinstance(thresholds, Mapping):
            raise InputError('thresholds must map shells to energies, such as {"3p3/2": 15.76 * units.eV}.')
        measured: dict[Shell, float] = {}
        for name, energy in (thresholds or {}).items():
            for shell in parse_shells(name, "thresholds"):
                if shell not in request.coupled or shell in measured:
                    raise InputError(
                        f"thresholds may name each of {spell(request.coupled)} once, and {shell} is not left."
                    )
                measured[shell] = one_energy(f"The threshold of {name}", energy)
        if measured:
            own = cls(request, ()).thresholds
            warn_if_far(list(measured.values()), np.array([own[str(shell)] for shell in measured]))
        _warn_if_open(request)
        return cls(request, tuple(measured.items()))

    @property
    def ground(self) -> Solution:
        return self.adjusted(self.request.ground._solution)

    def adjusted(self, solution: Solution) -> Solution:
        return with_thresholds(solution, self.request.frozen, dict(self.measured))

    @property
    def thresholds(self) -> dict[str, float]:
        found, shells = ion_levels(self.ground, self.request.frozen)[0], self.ground.model.space.orbitals
        return {str(shells[a]): float(found[a]) for a in np.argsort(found) if np.isfinite(found[a])}

    @property
    def lowest(self) -> float:
        return min(self.thresholds.values())

    def up_to(self, highest: float, symmetry: Symmetry, extents: float = 4.0, dense: bool = True) -> "Ionization":
        """The same, in a basis that carries this total energy."""
        ground, energy = self.request.ground, highest - self.lowest
        basis = (
            continuum_basis(ground.atom, extent(ground._solution), energy, extents)
            if ground._automatic
            else ground.basis
        )
        fitted = Ionization(self.request.in_basis(basis, symmetry, dense), self.measured)
        warn_if_unfit(ground.atom, fitted.ground.model, extent(fitted.ground, 1e-5), energy)
        return fitted

    def problem(self, symmetry: Symmetry, dense: bool = True) -> Problem:
        require_memory(self.ground.model, symmetry, self.request.frozen, MATRICES, dense)
        return (Problem if dense else problem_of)(self.ground, symmetry, self.request.method, self.request.frozen)

    def box(self, symmetry: Symmetry, highest: float) -> ResponseBox:
        return ResponseBox(self.problem(symmetry), highest)

    def facts(self) -> dict[str, Any]:
        measured = [str(shell) for shell, _ in self.measured]
        return self.request.facts() | {"thresholds_hartree": self.thresholds, "measured_thresholds": measured}

    def heading(self, what: str, highest: float) -> tuple[str, ...]:
        return (*self.request.heading(what, lines=False, bound=False), thresholds_up_to(self.thresholds, highest))

    def omissions(self, highest: float) -> tuple[str, ...]:
        return doubly_excited_note(self.source, self.lowest, highest)

    @property
    def incomplete_from(self) -> float:
        return doubly_excited_from(self.source, self.lowest)

    def finals(self, symmetry: Symmetry, highest: float, photon: Photon | None = None) -> Iterator[Final]:
        box = self.box(symmetry, highest)
        labeller = functools.cache(lambda: Labeller(box.problem))
        emission = DipoleAmplitudes(box, photon) if symmetry.J else None
        yield Final(symmetry.J, box, emission, lambda omega: series_of(box, labeller(), omega))


def _warn_if_open(request: Request) -> None:
    shell = open_shell(solution := request.ground._solution)
    if shell is None or shell.closed_in_jj:
        return
    coupled = ~np.isin(np.arange(len(shell.orbitals)), list(request.frozen))
    from_shell = (coupled & shell.orbitals).any()
    faults = []
    if from_shell and shell.false_split > _FALSE_SPLIT * solution.threshold(request.frozen):
        faults.append(f"its two j thresholds lie about {shell.false_split / units.eV:.2g} eV too far apart")
    if from_shell and not shell.one_parent:
        faults.append("each of its thresholds is a mean of several levels of the ion")
    if (coupled & ~shell.orbitals).any():
        faults.append("the thresholds and resonances of the other shells are means of several levels")
    if faults:
        warn(
            f"The RPA on the open shell {shell.name} of {request.ground.atom.name} gives only the outline of the "
            f"continuum: {'; '.join(faults)}. For the thresholds: {USE_LEVELS}"
        )


Setup = Ionization | LevelIonization


def is_coupled(subject: object, method: object) -> TypeGuard[Level]:
    """Whether its continuum is that of close coupling. The ground level of the MCRRPA keeps its own."""
    if isinstance(subject, Levels) and not isinstance(subject.method, MCRRPA):
        raise InputError("A continuum starts from one level: pass one of these, such as found[0].")
    if not isinstance(subject, Level) or (isinstance(subject.method, MCRRPA) and not subject.number):
        return False
    if method != "rpa":
        raise InputError("The continuum of a level is that of close coupling: drop method, or start from ground_state.")
    return True


def multipole_continua(
    subject: object,
    symmetry: Symmetry,
    highest: float,
    method: object,
    *options: object,
    margin: float = 1.0,
    rank: int = 0,
) -> tuple[Setup, Finals]:
    """One setup for the multipole of this `symmetry` and for all up to a `rank`, and the continua of any of them."""
    if is_coupled(subject, method):
        frozen, coupled, thresholds = options
        found = LevelContinuum(subject, highest, symmetry, frozen, coupled, thresholds, rank=rank)
        return found.setup, functools.partial(found.finals, margin * highest, ())
    if isinstance(subject, GroundState) and subject.J:
        return open_shell_continua(subject, highest, margin, method, *options)
    setup = Ionization.of(subject, method, *options).up_to(highest, symmetry)
    return setup, lambda photon: setup.finals(photon.symmetry, margin * highest, photon)


def continua(
    subject: object, symmetry: Symmetry, highest: float, method: object, *options: object, margin: float = 1.0
) -> tuple[Setup, Iterator[Final]]:
    """Of each final J that a multipole reaches. The options are `frozen`, `coupled` and `thresholds`."""
    setup, finals = multipole_continua(subject, symmetry, highest, method, *options, margin=margin)
    return setup, finals(LongWavelength(symmetry))


@result
class Continuum(Result):
    _setup: Setup = static()

    @property
    def ground(self) -> Any:
        """The ground state, in the basis of this result; or the level that it starts from."""
        return self._setup.source

    @property
    def basis(self) -> Basis:
        return self._setup.basis

    @property
    def thresholds(self) -> dict[str, float]:
        """Of each coupled shell, or of each level of the ion, lowest first."""
        return self._setup.thresholds

    @property
    def _members(self) -> dict[str, list[str]]:
        """The levels of the ion under each key: their own, and that of their shell or term, as 3p or 2p3 2D.

        An only electron leaves a bare nucleus, and that goes by its shell too.
        """
        found = {name: [name] for name in self.thresholds}
        for name in self.thresholds:
            if match := re.fullmatch(r"(\d+[a-z]|.* \d+[A-Z])\d+(?:/2)?", name):
                found.setdefault(match[1], []).append(name)
            elif self.ground.atom.electrons == 1:
                shell = re.split(r"(?<=[a-z])", self.ground.label)[0]
                found |= {f"{shell}{j_text(self._setup.J)}": [name], shell: [name]}
        return found

    def _listed(self, fine: bool = True) -> list[str]:
        """Each whole shell or term, before its `fine` structure if it has any."""
        members = self._members
        whole = {name: key for key, names in members.items() for name in names}
        keys = dict.fromkeys(whole.values())
        return [name for key in keys for name in (key, *(members[key] if fine and len(members[key]) > 1 else ()))]

    @property
    def _hard_from(self) -> float:
        """The energy from which the dipole approximation fails."""
        c = self.ground.atom.c
        return min(_HARD * c**2, self._setup.lowest + (_FAST * c) ** 2 / 2)

    def _beyond_dipole(self, highest: float) -> tuple[str, ...]:
        note = (
            f"photons above {self._hard_from / units.eV:.0f} eV are too hard for the dipole approximation: "
            "nondipole terms, which are left out, change first the angular distributions, then the cross section"
        )
        return (note,) * bool(highest > self._hard_from)


def photon_columns(omega: Array) -> tuple[Column, ...]:
    return (
        Column("photon_ev", "photon", "eV", omega / units.eV, ".4f"),
        Column("omega_hartree", "photon", "hartree", omega, ".6f"),
    )


def warn_if_asymmetric(asymmetry: Array) -> None:
    if asymmetry.max(initial=0) > _ASYMMETRIC:
        warn(
            f"S is {asymmetry.max():.2g} away from symmetric, so partial results are rough: use a larger box and basis."
        )


def relative_gap(first: Array, second: Array) -> float:
    return float((abs(first - second) / np.maximum(np.maximum(first, second), 1e-300)).max(initial=0))
