"""What the calculations in the continuum share: their input, their box and their results by ionic level."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import units
from .._atom.shells import Shell, parse_shells, spell
from .._basis.splines import Basis
from .._basis.symmetry import Symmetry
from .._continuum.basis import continuum_basis, warn_if_unfit
from .._continuum.box import Box
from .._continuum.channels import ion_levels, with_thresholds
from .._errors import USE_LEVELS, InputError, positive, warn
from .._io.quantities import energies
from .._io.table import Column
from .._mcdf.room import require_memory
from .._mcdf.solve import Solution
from .._numerics.arrays import Array
from .._response.large import problem_of
from .._response.open_shell import open_shell
from .._response.problem import MATRICES, Problem
from .._states.ground import GroundState
from .._states.response_request import Request
from .._states.result import Result, result, static

_ASYMMETRIC = 0.1
_FALSE_SPLIT = 1e-3  # of the threshold


def photon_energies(omega: object) -> Array:
    array = np.atleast_1d(energies(omega))
    if array.dtype.kind == "c" or array.ndim != 1:
        raise InputError("omega must be a flat list of real photon energies, in hartree.")
    if (array < 0).any():
        raise InputError(f"omega holds the negative photon energy {array.min():g}: give positive ones, in hartree.")
    return array.astype(float)


def one_energy(name: str, value: object) -> float:
    return positive(name, energies(value).tolist() if isinstance(value, str) else value)


@dataclass(frozen=True)
class Ionization:
    """A request with its measured thresholds."""

    request: Request
    measured: tuple[tuple[Shell, float], ...]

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

    def require_below_threshold(self, omega: float) -> None:
        if omega >= self.lowest:
            raise InputError(
                f"One photon of {omega:.6g} hartree ionizes {self.ground.model.atom.name} alone (threshold "
                f"{self.lowest:.6f}), and ionization above threshold is not treated: lower omega."
            )

    def up_to(self, highest: float, symmetry: Symmetry, extents: float = 4.0, dense: bool = True) -> "Ionization":
        """The same, in a basis that carries this total energy."""
        ground, energy = self.request.ground, highest - self.lowest
        basis = continuum_basis(ground._solution, energy, extents) if ground._automatic else ground.basis
        fitted = Ionization(self.request.in_basis(basis, symmetry, dense), self.measured)
        warn_if_unfit(fitted.ground, energy)
        return fitted

    def problem(self, symmetry: Symmetry, dense: bool = True) -> Problem:
        require_memory(self.ground.model, symmetry, self.request.frozen, MATRICES, dense)
        return (Problem if dense else problem_of)(self.ground, symmetry, self.request.method, self.request.frozen)

    def box(self, symmetry: Symmetry, highest: float) -> Box:
        return Box(self.problem(symmetry), highest)

    def facts(self) -> dict[str, Any]:
        measured = [str(shell) for shell, _ in self.measured]
        return self.request.facts() | {"thresholds_hartree": self.thresholds, "measured_thresholds": measured}

    def heading(self, what: str, highest: float) -> tuple[str, ...]:
        reached = [
            f"{name} {e / units.eV:.4f}" for i, (name, e) in enumerate(self.thresholds.items()) if e <= highest or not i
        ]
        return (*self.request.heading(what, lines=False, bound=False), f"thresholds [eV]: {', '.join(reached)}")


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


@result
class Continuum(Result):
    _setup: Ionization = static()

    @property
    def ground(self) -> GroundState:
        """The ground state, in the basis of this result."""
        return self._setup.request.ground

    @property
    def basis(self) -> Basis:
        return self.ground.basis

    @property
    def thresholds(self) -> dict[str, float]:
        """The ionization energy of each coupled shell, lowest first."""
        return self._setup.thresholds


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
