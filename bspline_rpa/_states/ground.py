"""The Dirac-Fock or MCDF ground state."""

import dataclasses
from typing import Any

import numpy as np

from .._atom.atom import Atom
from .._atom.lowest import excited_configuration
from .._atom.shells import spell
from .._basis.splines import Basis, Grid, warn_if_coarse
from .._ci.labels import Label, hund_gives_j0
from .._ci.space import Space
from .._deferred import is_tracer
from .._errors import USE_LEVELS, ConvergenceError, InputError, flag, warn
from .._io import plots
from .._io.table import Column, Table
from .._mcdf.box import COMFORTABLE, DISTORTED, automatic_basis
from .._mcdf.energy import repulsion_of
from .._mcdf.model import Model
from .._mcdf.solve import Solution, rebased, solve
from .._mcdf.space import space_of
from .._numerics.arrays import Array
from .._numerics.devices import Device, choice
from .._response.tensor.labels import level_label
from .calculation import calculation
from .calls import note_basis, refuse_traced
from .ground_term import ground_term, has_momentum, parse_momentum
from .heading import facts, heading, pointer_to_ci
from .result import Result, result, static


class InShells(Result):
    """What a ground state and a set of levels both tell of their Hamiltonian and their shells."""

    @property
    def atom(self) -> Atom:
        raise NotImplementedError

    @property
    def _space(self) -> Space:
        raise NotImplementedError

    @property
    def qed(self) -> bool:
        return self.atom._corrections.qed

    @property
    def recoil(self) -> bool:
        return self.atom._corrections.recoil

    @property
    def core(self) -> str:
        return spell(self._space.core)

    @property
    def active(self) -> str | None:
        return spell(self._space.active) or None


@result
class GroundState(InShells):
    """A converged ground level. Orbitals are keyed "1s1/2", "2p1/2", ..., and active ones are natural orbitals.

    For J > 0 the orbitals, their energies and their occupations are those of the mean over the ground term.
    """

    energy: float
    _energies: Array
    _occupations: Array
    _mean_radii: Array
    _solution: Solution = static()
    _automatic: bool = static()
    _device: Device = static(default=None)
    _level: int = static(default=0)  # among those of the model

    @property
    def J(self) -> float:
        return self._solution.model.levels[self._level][0].J

    @property
    def _label(self) -> Label:
        solution = self._solution
        symmetry, vector = solution.model.levels[self._level][0], solution.state.vectors[self._level][:, 0]
        return level_label(solution.model.space, symmetry, vector)

    @property
    def atom(self) -> Atom:
        return self._solution.model.atom

    @property
    def basis(self) -> Basis:
        return self._solution.model.basis

    @property
    def breit(self) -> bool:
        return self._solution.model.breit

    @property
    def _space(self) -> Space:
        return self._solution.model.space

    @property
    def convergence(self) -> float:
        """The norm of the change in the wave function that one more Newton step would make."""
        return self._solution.last_step

    @property
    def breit_first_order(self) -> float:
        """⟨Ψ|B|Ψ⟩: for a Dirac-Coulomb state, its Breit energy to first order."""
        state, both = self._solution.state, (dataclasses.replace(self._solution.model, breit=b) for b in (True, False))
        breit, coulomb = (repulsion_of(model, state) for model in both)
        return float(breit - coulomb)

    @property
    def _grid(self) -> Grid:
        return self._solution.model.grid

    def _by_orbital(self, values: Array) -> dict[str, Any]:
        return dict(zip(map(str, self._solution.model.space.orbitals), values, strict=True))

    @property
    def orbital_energies(self) -> dict[str, float]:
        """The diagonal Lagrange multipliers, for one electron."""
        return self._by_orbital(self._energies)

    @property
    def occupations(self) -> dict[str, float]:
        return self._by_orbital(self._occupations)

    @property
    def mean_radii(self) -> dict[str, float]:
        return self._by_orbital(self._mean_radii)

    @property
    def label(self) -> str:
        """The leading configuration and LS term."""
        return str(self._label)

    def orbitals(self, r: Array) -> dict[str, Array]:
        """The large and small components at the radii `r`, each orbital as an array [(P, Q), r]."""
        return self._by_orbital(self._solution.orbitals_at(radii(r)))

    def _facts(self) -> dict[str, Any]:
        own = {"core": self.core, "active": self.active, "ground_energy_hartree": self.energy}
        return facts(self.atom, self.breit, self.basis) | own

    def _heading(self, what: str, method: str = "", better: str | None = None) -> tuple[str, ...]:
        method = method or ("MCDF" if self.active else "Dirac-Fock")
        method += (
            f"; core {self.core or 'none'}; active {self.active or 'none'}; ground energy {self.energy:.9f} hartree"
        )
        if (count := len(self._solution.model.levels)) > 1:
            method += f"; orbitals for the mean of the {count} levels of the term"
        better = pointer_to_ci(self.atom) if better is None else better
        return heading(self.atom, self.breit, self.basis, what, method, better)

    def plot(self, ax: plots.Axes = None) -> plots.Axes:
        """The large component of each orbital."""
        r = np.geomspace(0.02 / self.atom.Z, min(5 * self._mean_radii.max(), self.basis.radius), 600)
        ax = plots.axes(ax, f"{self.atom.name}: orbitals", "r [bohr]", "P(r) [bohr$^{-1/2}$]")
        ax.set_xscale("log")
        return plots.curves(ax, r, {name: spinor[0] for name, spinor in self.orbitals(r).items()})

    def _table(self) -> Table:
        label, energies = self._label, self._solution.state.energies
        is_excited = _why_excited(self._solution) or energies[self._level] > energies.min()
        state = "excited state" if is_excited else "ground state"
        what = f"{'MCDF' if self.active else 'Dirac-Fock'} {state}, {label} (weight {label.weight:.3f})"
        columns = (
            Column("orbital", "orbital", "", list(self.occupations)),
            Column("energy_hartree", "energy", "hartree", self._energies, ".8f"),
            Column("occupation", "occupation", "", self._occupations, ".8f"),
            Column("r_mean_bohr", "<r>", "bohr", self._mean_radii, ".7f"),
        )
        facts = self._facts() | {"label": str(label), "weight": label.weight, "convergence": self.convergence}
        facts["breit_first_order_hartree"] = breit = self.breit_first_order
        note = f"expectation value of the Breit operator {breit:.8e} hartree, {'' if self.breit else 'not '}included"
        return Table((*self._heading(what), note), columns, facts, "orbitals")


def radii(r: object) -> Array:
    array = np.atleast_1d(np.asarray(r))
    if array.ndim != 1 or array.dtype.kind not in "iuf" or not (np.isfinite(array) & (array >= 0)).all():
        raise InputError("r must be a list of finite radii in bohr, none of them negative.")
    return array.astype(float)


def wrap(solution: Solution, automatic: bool, level: int = 0) -> GroundState:
    note_basis(solution.model.basis)
    state = solution.state
    mean_radii = (state.integrals.orbitals**2).sum(1) @ solution.model.grid.r
    energy = solution.energies[level] if len(solution.model.levels) > 1 else solution.energy
    by_orbital = state.orbital_energies, solution.occupations, mean_radii
    return GroundState(energy, *by_orbital, solution, automatic, choice(), level)


def corrected(atom: Any, qed: object, recoil: object) -> Atom:
    """The atom of a call, with the corrections that this call asks for and no others."""
    refuse_traced(atom)
    return (atom if isinstance(atom, Atom) else Atom(atom))._corrected(qed, recoil)


def checked(ground: object, any_j: bool = False) -> GroundState:
    refuse_traced(ground)
    if hasattr(getattr(ground, "levels", ground), "_theory"):
        raise InputError(
            "This calculation builds on the ground level of the MCRRPA, not on levels of another kind: pass the result "
            "of ground_state(). The lines among levels come from transitions()."
        )
    if not isinstance(ground, GroundState):
        raise InputError(f"A ground state is needed, not {type(ground).__name__}: pass the result of ground_state().")
    if ground.J and not any_j:
        raise InputError(
            f"This calculation needs a reference of J=0, and that of {ground.atom.name} is {ground.label}, which has "
            f"lines, scalar polarizabilities and photoionization, without derivatives. {USE_LEVELS}"
        )
    return wrap(ground._solution, ground._automatic) if is_tracer(ground.energy) else ground


def check_basis(basis: object) -> Basis | None:
    if basis is not None and not isinstance(basis, Basis):
        raise InputError(f"basis must be None or a Basis(size, order, radius), not {basis!r}.")
    return basis


@calculation
def ground_state(
    atom: Atom | str,
    active: str | None = None,
    breit: bool = False,
    basis: Basis | None = None,
    *,
    J: float | str | None = None,
    qed: bool = False,
    recoil: bool = False,
    device: Device = None,
) -> GroundState:
    """The ground level, stationary in every orbital and CI weight: δ⟨Ψ|H|Ψ⟩ = 0.

    `active` names a complete active space for the electrons outside the closed core; None is one configuration
    of closed shells, or the valence shells of a level of J > 0. Such a level shares its orbitals with the others of
    its term, of which `J` chooses one. `J=0` is the lowest even state of J=0, and is the default wherever the active
    shells have one: the ground level of O is that of `J=2`.
    With `basis=None` this state, and each observable after it, gets the basis it needs.
    `qed` adds self-energy and vacuum polarization, and `recoil` the finite mass of the nucleus.
    `device` is where the response matrices of this state will be built and solved.

    >>> ground = ground_state(Atom("Be"), active="2s 2p")
    >>> print(f"{ground.energy:.7f} {ground.occupations['2p3/2']:.5f} {ground.label}")
    -14.6197064 0.12982 2s2 1S0
    """
    atom = corrected(atom, qed, recoil)
    basis, breit, momentum = check_basis(basis), flag("breit", breit), parse_momentum(J)
    if has_momentum(atom, active, momentum):
        solution, level = ground_term(atom, active, momentum, breit, basis)
    else:
        space, level = space_of(atom, active), 0
        solution = solve(Model(atom, space, basis or automatic_basis(atom, space), breit))
        for above in (2, 5):
            if basis is None and solution.tail > COMFORTABLE:
                solution = rebased(solution, automatic_basis(atom, space, above))
    check_bound(solution, basis is None)
    if message := _why_excited(solution):
        warn(message)
    if basis is not None:
        warn_if_coarse(atom, basis)
    return wrap(solution, basis is None, level)


def check_bound(solution: Solution, automatic: bool) -> None:
    name = solution.model.atom.name
    if (np.diag(solution.state.epsilon) >= solution.model.vacuum * np.diag(solution.state.rho)).any() or (
        automatic and solution.tail > DISTORTED
    ):
        raise ConvergenceError(
            f"{name} has an orbital that only the box holds, so it is not bound here: "
            "try another active space or a larger radius."
        )
    if solution.tail > DISTORTED:
        warn(f"The box of {solution.model.basis.radius:g} bohr squeezes the orbitals of {name}: use a larger radius.")


def _why_excited(solution: Solution) -> str | None:
    """None if this is the ground state of the ion."""
    model = solution.model
    message = excited_configuration(model.atom, dict(zip(model.space.orbitals, solution.occupations, strict=True)))
    if message or model.levels != Model.levels or hund_gives_j0(model.space, solution.state.ci):
        return message
    return (
        f"The lowest J=0 state of {model.atom.name} is not its ground state: by Hund's rules "
        f"that open shell has a lower level with J > 0, which its J selects. {USE_LEVELS}"
    )
