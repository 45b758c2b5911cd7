"""The CI in orbitals for one electron outside closed shells: Brueckner orbitals, [F + Σ(ε)] φ = ε φ.

One electron alone knows the energy at which Σ is taken, so each level has its own.
"""

import dataclasses
import functools
import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import scipy.linalg
from jaxtyping import Float

from .._atom.atom import Atom
from .._atom.configuration import filling
from .._atom.shells import Shell, subshells
from .._basis.operators import Operator
from .._basis.symmetry import Symmetry
from .._ci.full import NO_INTERNAL, full_ci
from .._ci.internal import InternalHamiltonian
from .._ci.labels import label_of
from .._ci.multireference import SymmetryBlock
from .._ci.space import Space
from .._ci.terms import number_of
from .._errors import warn
from .._mbpt.brueckner import brueckner, removal_energy
from .._mbpt.core import Core, closed_shells, core_of, lowest_outside, place
from .._mbpt.effective_hamiltonian import EffectiveHamiltonian
from .._mbpt.fields import elements
from .._mbpt.orbital_basis import (
    OrbitalBasis,
    Span,
    combination,
    leg_of,
    local,
    lowest_states,
    one_electron_matrix,
    positive,
    projected,
    with_core,
)
from .._mbpt.pair_states import interaction_among
from .._mbpt.partial_waves import ALL_ORDER, SCREENED
from .._mbpt.terms import APPROXIMATIONS
from .._mcdf.model import Model
from .._mcdf.solve import functions_at
from .._numerics.arrays import Array
from .completeness import announced, first_intruder
from .correlated import Correlated
from .frozen import closed_energy, effective_of
from .intermediate import Intermediates, Vertex
from .methods import CI, waves_of
from .naming import Name
from .poles import Poles
from .pseudostates import Source
from .theory import Polarization, Radial
from .valence_request import ValenceRequest, symmetry_of
from .wave_functions import Contributions, CorrelatedLevel, WaveFunctions

_SQUEEZED = 1e-3  # the share of a state at the wall from which it is no level


def kappa_of(symmetry: Symmetry) -> int:
    size = round(symmetry.J + 0.5)
    return size if size % 2 == symmetry.odd else -size


def brueckner_state(core: Core, shell: Shell, method: CI) -> tuple[float, Array]:
    """The energy, and the orbital in the states of positive energy of the frozen core."""
    if waves := waves_of(core.atom, (shell,), method):
        return removal_energy(core, shell, waves), brueckner(core, shell, waves).vector
    return removal_energy(core, shell, None), np.eye(core.spectrum(shell.kappa).positive)[place(shell)]


def in_primitives(core: Core, states: Mapping[Shell, tuple[float, Array]]) -> tuple[Array, Array]:
    """The energies and the coefficients of some `brueckner_state`s."""
    coefficients = [c @ core.spectrum(shell.kappa).coefficients[: len(c)] for shell, (_, c) in states.items()]
    return np.array([energy for energy, _ in states.values()]), np.array(coefficients)


@dataclass(frozen=True, eq=False)
class OneElectron(Correlated):
    shells: tuple[Shell, ...]  # of the levels, in rising order
    removal: Float[Array, " level"]  # the energies, counted from the closed ion
    coefficients: Float[Array, "level primitive"]
    model: Model  # of the closed ion, whose splines these coefficients belong to

    approximations = APPROXIMATIONS

    @functools.cached_property
    def core(self) -> Core:  # type: ignore[override]
        return core_of(self.atom, self.basis, self.breit)

    @functools.cached_property
    def effective(self) -> EffectiveHamiltonian | None:  # type: ignore[override]
        """An `l_max` that has served the levels serves their polarizabilities."""
        return effective_of(self.core, self.options, 2 if self.options.l_max is None else -1)

    @property
    def radial(self) -> Radial:
        return self.with_core(self.shells, self.removal, self._at)

    def _at(self, r: Array) -> Array:
        return functions_at(self.model, np.array([shell.kappa for shell in self.shells]), self.coefficients, r)

    def _electrons(self) -> str:
        return "one electron" + f", {self.options.orbitals} orbital pair(s) for each excitation" * bool(
            self.options.orbitals
        )

    def request(self, numbers: Sequence[int], approximation: str) -> ValenceRequest:
        shells = tuple(self.shells[i] for i in numbers)
        return ValenceRequest.of(self.atom, shells, approximation, self.options, self.basis, self.breit)

    def _in_ci(self, span: Span, h: Array, states: Sequence[tuple[float, Array] | None]) -> WaveFunctions:
        """From the energy of each level, and its vector among all orbitals of its κ."""
        orbitals, origin = OrbitalBasis(self.core, (span,)), closed_energy(self.core)
        H = InternalHamiltonian(np.array(orbitals.leg), NO_INTERNAL, h, interaction_among(orbitals.leg, []))
        levels = [
            state
            and CorrelatedLevel(
                origin + state[0], symmetry_of(shell), self._place(shell), Contributions(state[0]), state[1]
            )
            for shell, state in zip(self.shells, states, strict=True)
        ]
        return WaveFunctions(orbitals, full_ci(H, 1), levels)

    def _place(self, shell: Shell) -> int:
        return place(shell) - self.core.occupied(shell.kappa)

    @functools.cached_property
    def wave_functions(self) -> WaveFunctions:  # type: ignore[override]
        """Each level is one orbital, and H is diagonal in them."""
        kappa = np.array([shell.kappa for shell in self.shells])
        span = dict(sorted(projected(self.core, tuple(kappa.tolist()), self._at(self.grid.r)).items()))
        states = [(energy, np.eye(len(kappa))[n, kappa == kappa[n]]) for n, energy in enumerate(self.removal)]
        return self._in_ci(span, np.diag(self.removal[np.argsort(kappa, kind="stable")]), states)

    def operator_in(self, found: WaveFunctions, T: Operator, response: Polarization | None) -> dict[str, Array]:
        """Among the levels structure radiation comes with all orders. Where second order is enough, so is the RPA."""
        if found is not self.wave_functions:
            return super().operator_in(found, T, response)
        if self.options.core != ALL_ORDER or not response:
            return self.effective_operator(found.span, T, response, None)
        span: Span = {}
        for kappa, own in found.span.items():  # each has a Σ of its own energy, so they overlap
            rows, R = np.linalg.qr(own[:, self.core.occupied(kappa) :].T)
            span[kappa] = with_core(self.core, kappa, (rows * np.sign(np.diag(R))).T)
        return self.effective_operator(span, T, response, self.effective)

    @property
    def total_energy(self) -> Float[Array, " level"]:
        return closed_energy(self.core) + self.removal

    def _completed(self, found: Self) -> Self:
        changes = [removal_energy(found.core, one, None) - removal_energy(self.core, one, None) for one in self.shells]
        vars(found)["removal"] = self.removal + changes
        return found

    def _with_core(self, atom: Atom, core: Core) -> Self:
        energies, coefficients = in_primitives(core, {s: brueckner_state(core, s, self.options) for s in self.shells})
        own = {"removal": energies, "coefficients": coefficients, "model": core.model}
        found = dataclasses.replace(self, atom=atom, limit=closed_energy(core) + core.model.vacuum, **own)
        vars(found)["core"] = core
        return found

    @property
    def lowest(self) -> float:
        """Of the ground state, which need not be among the levels."""
        return float(min(self.removal[0], self.core.orbital(ground_shell(self.atom)).energies[0]))

    def check_frequencies(self, number: int, poles: Poles, omega: Array) -> None:
        super().check_frequencies(number, poles, omega)
        limit = self.model.vacuum - self.lowest
        if self.core.shells and (intruder := first_intruder(self, limit)) and intruder.energy < limit:
            warn(
                f"{announced(self, intruder)} The polarizability has them only as lines of the bare "
                "core, so it may err by far more than its uncertainty says: compare with MCDF."
            )

    def _eigenstates(self, h: Float[Array, "virtual virtual"]) -> list[tuple[float, Array]]:
        rows = lowest_states(h, len(h))
        return list(zip(((rows @ h) * rows).sum(1), rows, strict=True))

    def _fixed_energy(self, kappas: Sequence[int]) -> list[dict[int, Float[Array, "virtual virtual"]]]:
        """F + Σ₁ in each order.

        Σ₁ is taken at the energy of the lowest state of a κ, and a level at its own: so the levels correct their poles.
        """
        sigmas = [order.one for order in self.effective.orders] if self.effective else [{}]
        found = [{kappa: one_electron_matrix(self.core, sigma, kappa) for kappa in kappas} for sigma in sigmas]
        if self.options.core == SCREENED:  # which is not the Σ of these states
            return found
        states = [{kappa: self._eigenstates(matrix) for kappa, matrix in h.items()} for h in found]
        listed = (row for row in zip(self.shells, self.removal, strict=True) if row[0].kappa in kappas)
        changes = {shell: energy - states[0][shell.kappa][self._place(shell)][0] for shell, energy in listed}
        # The other half of a doublet moves along, since the vector part and a tune-out wavelength rest on its interval.
        doublets = ((one, change) for shell, change in changes.items() for one in subshells(shell.n, shell.l))
        partners = {one: change for one, change in doublets if one.kappa in kappas and self._place(one) >= 0}
        for (h, own), (shell, change) in itertools.product(
            zip(found, states, strict=True), (partners | changes).items()
        ):
            h[shell.kappa] += change * np.outer(*[own[shell.kappa][self._place(shell)][1]] * 2)
        return found

    def _in_whole_basis(self, kappas: Sequence[int]) -> WaveFunctions:
        span, orders = {k: np.eye(len(positive(self.core, k)))[self.core.occupied(k) :] for k in kappas}, []
        for h in self._fixed_energy(list(span)):
            states = [self._eigenstates(h[s.kappa])[self._place(s)] if s.kappa in h else None for s in self.shells]
            orders.append(self._in_ci(span, scipy.linalg.block_diag(*h.values()), states))
        return dataclasses.replace(orders[0], before=next(iter(orders[1:]), None))

    def responding(
        self, vertices: Sequence[Vertex], finals: Sequence[Symmetry], whole: bool
    ) -> tuple[WaveFunctions, list[Source]]:
        found = self._in_whole_basis(list(map(kappa_of, [*(vertex.symmetry for vertex in vertices), *finals])))
        return found, self.sources(found.span, vertices)

    def _in_potentials(self, numbers: Sequence[int], V: Float[Array, "r change"]) -> WaveFunctions:
        return self._in_whole_basis([self.shells[n].kappa for n in numbers])

    def known_levels(self, found: WaveFunctions, block: SymmetryBlock) -> list[CorrelatedLevel]:
        """All of them."""
        own, origin = np.equal(found.orbitals.leg, kappa_of(block.symmetry)), closed_energy(self.core)
        states = self._eigenstates(found.hamiltonian.H.h[np.ix_(own, own)])
        return [CorrelatedLevel(origin + e, block.symmetry, n, Contributions(e), v) for n, (e, v) in enumerate(states)]

    def _named(self, found: WaveFunctions, known: Sequence[CorrelatedLevel], origin: float, gaps: Array) -> tuple:
        """Up to the first that the box squeezes."""
        core, kappa = self.core, kappa_of(known[0].symmetry)
        wall, first = local(core, kappa, core.grid.r > 0.9 * core.grid.radius), lowest_outside(core.shells, kappa)
        held = int(np.argmax([level.vector @ wall @ level.vector > _SQUEEZED for level in known]))
        return tuple(name_of(core.shells, Shell(first.n + i, kappa)) for i in range(held)), gaps[held]

    def _pole_errors(self, level: CorrelatedLevel, strengths: Array) -> tuple[Any, float]:
        return self.limits[0], self.limits[1] / 4

    def _with_filled(self, found: WaveFunctions, sources: Sequence[Source], final: Symmetry) -> Intermediates:
        """With the filled states, of the core and of negative energy. They stand for the terms in which one of their
        electrons goes to the final orbital first, and the valence electron then fills the hole.
        """
        energies, empty = super()._with_filled(found, sources, final)
        spectrum, holes = self.core.spectrum(kappa := kappa_of(final)), np.array(leg_of(self.core_span), int)
        sea, every = spectrum.states[spectrum.positive :], {}
        for x, outside in empty.items():
            (vertex, t, _), own = sources[x], self.wave_functions.levels[sources[x].vertex.level]
            v, k = found.levels[vertex.level].vector, kappa_of(vertex.symmetry)
            core = np.tensordot(
                t[: len(holes), len(holes) :][holes == kappa][:, np.equal(found.orbitals.leg, k)], v, (1, 0)
            )
            orbital = own.vector @ self.wave_functions.span[k]
            ket = combination(self.core, k, np.sign(v @ orbital[-len(v) :]) * orbital[None])
            every[x] = np.vstack([outside, core, elements(vertex.T, sea, ket)[:, 0]])
        filled = np.r_[spectrum.states.energies[: self.core.occupied(kappa)], sea.energies]
        return Intermediates(np.r_[energies, filled - self.removal[sources[0].vertex.level]], every)


def name_of(core: tuple[Shell, ...], shell: Shell) -> Name:
    return Name(label := label_of(Space(core), (number_of(shell),), (2, shell.l), symmetry_of(shell).J, 1.0), label)


def ground_shell(atom: Atom) -> Shell:
    """That of the valence electron in the ground configuration, or else the first s outside the core."""
    closed = closed_shells(atom)
    single = [shells[0] for shells, count in filling(atom._element, atom.electrons).items() if count == 1]
    return next((shell for shell in single if shell not in closed), lowest_outside(closed, -1))
