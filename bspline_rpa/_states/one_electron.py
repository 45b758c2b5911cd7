"""The levels of one electron outside closed shells: Brueckner orbitals, [F + Σ] φ = ε φ."""

import contextlib
import functools
import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from jaxtyping import Float

from .._atom.atom import Atom
from .._atom.configuration import filling
from .._atom.lowest import warn_if_core_is_excited
from .._atom.shells import Shell, subshells
from .._basis.operators import Operator
from .._basis.splines import Basis, flat
from .._basis.symmetry import Symmetry
from .._ci.labels import label_of
from .._ci.space import Space
from .._ci.terms import number_of
from .._errors import ConvergenceError, InputError, IntruderError, warn
from .._mbpt.brueckner import brueckner, removal_energy
from .._mbpt.core import Core, closed_shells, core_of, lowest_outside, place, valence_basis
from .._mbpt.core_polarization import response_of
from .._mbpt.effective_hamiltonian import EffectiveHamiltonian
from .._mbpt.fields import MeanField, Orbitals, elements
from .._mbpt.orbital_basis import Span, leg_of, local, lowest_states, one_electron_matrix, positive, virtual, with_core
from .._mbpt.partial_waves import ALL_ORDER, SCREENED, SECOND_ORDER
from .._mbpt.structure_radiation import combine
from .._mbpt.terms import APPROXIMATIONS
from .._mcdf.model import Model
from .._mcdf.solve import functions_at
from .._numerics.arrays import Array
from .._response.problem import Problem
from .completeness import announced, first_intruder
from .frozen import FrozenCore, closed_energy, effective_of, order_errors, qed_errors
from .intermediate import Intermediates, Vertex, reaching, static_field
from .methods import AUTO, CI, waves_of
from .naming import Name
from .poles import Poles, joined
from .space import Selection, symmetry_name
from .theory import Pair, Polarization, Radial, Solved
from .valence_request import ValenceRequest, core_for, symmetry_of

_HIGHEST_L = 11
# The orders beyond the second change the correlation energy by up to a quarter. So while that is under this share of
# the binding energy, second order is within 1% of all orders; tests/states/test_estimates.py holds that on other ions.
_STRONG = 0.04
_SQUEEZED = 1e-3  # the share of a state at the wall from which it is no level

Spectra = tuple[dict[int, Array], dict[int, Array]]  # by κ, the states among the virtual ones and their energies


def kappa_of(symmetry: Symmetry) -> int:
    size = round(symmetry.J + 0.5)
    return size if size % 2 == symmetry.odd else -size


def _correlated(core: Core, shell: Shell, method: CI) -> tuple[float, Array]:
    """The energy, and the orbital in the states of positive energy of the frozen core."""
    if waves := waves_of(core.atom, (shell,), method):
        return removal_energy(core, shell, waves), brueckner(core, shell, waves).vector
    return removal_energy(core, shell, None), np.eye(core.spectrum(shell.kappa).positive)[place(shell)]


@dataclass(frozen=True, eq=False)
class OneElectron(FrozenCore):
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

    @functools.cached_property
    def orbitals(self) -> list[Orbitals]:
        values = self._at(self.grid.r) * np.sqrt(self.grid.w)
        return [Orbitals(s.kappa, self.removal[[i]], values[[i]]) for i, s in enumerate(self.shells)]

    @property
    def radial(self) -> Radial:
        return self.with_core(self.shells, self.removal, self._at)

    def _at(self, r: Array) -> Array:
        return functions_at(self.model, np.array([shell.kappa for shell in self.shells]), self.coefficients, r)

    @property
    def mean_radius(self) -> float:
        return float((self.orbitals[0].values[0] ** 2).sum(0) @ self.grid.r)

    def _electrons(self) -> str:
        return "one electron" + f", {self.options.orbitals} orbital pair(s) for each excitation" * bool(
            self.options.orbitals
        )

    def request(self, numbers: Sequence[int], approximation: str) -> ValenceRequest:
        shells = tuple(self.shells[i] for i in numbers)
        return ValenceRequest.of(self.atom, shells, approximation, self.options, self.basis, self.breit)

    def bare(self, pairs: Sequence[Pair], T: Operator) -> Float[Array, " pair"]:
        found = (elements(T, self.orbitals[f], self.orbitals[i])[0, 0] for f, i in pairs)
        return np.array([batch[n % len(batch)] for n, batch in enumerate(found)])

    def induced(self, pairs: Sequence[Pair], problem: Problem, u: Array, v: Array) -> Float[Array, " pair"]:
        fields = (MeanField(self.grid, response_of(problem, u[:, [n]], v[:, [n]])) for n in range(u.shape[1]))
        rows = zip(itertools.cycle(fields), pairs)
        return np.array([V(self.orbitals[f], self.orbitals[i]).item() for V, (f, i) in rows])

    def parts(self, pairs: Sequence[Pair], T: Operator, response: Polarization | None) -> tuple[dict, Array]:
        """With all orders comes the effective operator. Where second order is enough, so is the RPA."""
        if self.options.core != ALL_ORDER or not response:
            return super().parts(pairs, T, response)
        order = sorted(range(len(self.shells)), key=lambda i: self.shells[i].kappa)
        span: Span = {}
        for kappa, numbers in itertools.groupby(order, lambda i: self.shells[i].kappa):
            values = flat(np.concatenate([self.orbitals[i].values for i in numbers]))
            rows, R = np.linalg.qr(flat(virtual(self.core, kappa).values) @ values.T)  # each has a Σ of its own energy
            span[kappa] = with_core(self.core, kappa, (rows * np.sign(np.diag(R))).T)
        (final, initial), terms = (
            np.argsort(order)[np.transpose(pairs)] - len(order),
            self.effective_operator(span, T, response),
        )
        columns = np.arange(len(pairs))
        return {name: t[final, initial, columns % t.shape[2]] for name, t in terms.items()}, np.full(len(pairs), np.nan)

    @property
    def total_energy(self) -> Float[Array, " level"]:
        return closed_energy(self.core) + self.removal

    def _completed(self, found: Self) -> Self:
        changes = [removal_energy(found.core, one, None) - removal_energy(self.core, one, None) for one in self.shells]
        vars(found)["removal"] = self.removal + changes
        return found

    def binding(self, number: int) -> float:
        return self.model.vacuum - float(self.removal[number])

    def moved(self, atom: Atom) -> Float[Array, " level"]:
        core = Core(atom, self.basis, self.breit)
        return closed_energy(core) + np.array([_correlated(core, s, self.options)[0] for s in self.shells])

    def highest_l(self, number: int) -> int:
        return self.shells[number].l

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

    def _spectra(self, kappas: list[int]) -> list[Spectra]:
        """The eigenstates of F + Σ₁ and their energies, in each order.

        Σ₁ is taken at the energy of the lowest state of a κ, and a level at its own: so the levels correct their poles.
        """
        found = []
        for sigma in [order.one for order in self.effective.orders] if self.effective else [{}]:
            h = {kappa: one_electron_matrix(self.core, sigma, kappa) for kappa in kappas}
            states = {kappa: lowest_states(matrix, len(matrix)) for kappa, matrix in h.items()}
            found.append((states, {kappa: ((rows @ h[kappa]) * rows).sum(1) for kappa, rows in states.items()}))
        if self.options.core == SCREENED:  # which is not the Σ of these states
            return found

        def own(shell: Shell) -> int:
            return place(shell) - self.core.occupied(shell.kappa)

        listed = (row for row in zip(self.shells, self.removal, strict=True) if row[0].kappa in kappas)
        changes = {shell: energy - found[0][1][shell.kappa][own(shell)] for shell, energy in listed}
        # The other half of a doublet moves along, since the vector part and a tune-out wavelength rest on its interval.
        doublets = ((one, change) for shell, change in changes.items() for one in subshells(shell.n, shell.l))
        partners = {one: change for one, change in doublets if one.kappa in kappas and own(one) >= 0}
        for (_, energies), (shell, change) in itertools.product(found, (partners | changes).items()):
            energies[shell.kappa][own(shell)] += change
        return found

    def _span(self, vertices: Sequence[Vertex], symmetries: Sequence[Symmetry]) -> Span:
        kappas = dict.fromkeys(map(kappa_of, [*(vertex.symmetry for vertex in vertices), *symmetries]))
        return {k: np.eye(len(positive(self.core, k)))[self.core.occupied(k) :] for k in kappas}

    def _in_span(self, span: Span, spectra: Spectra, number: int) -> tuple[Float[Array, " orbital"], float]:
        """The state that stands for a level, and its energy."""
        leg, kappa = np.array(leg_of(span)), self.shells[number].kappa
        own, v = place(self.shells[number]) - self.core.occupied(kappa), np.zeros(len(leg))
        v[leg == kappa] = spectra[0][kappa][own]
        return v, spectra[1][kappa][own]

    def _intermediates(
        self, span: Span, spectra: Spectra, vertices: Sequence[Vertex], matrices: Sequence[Array], symmetry: Symmetry
    ) -> Intermediates:
        """The states outside the core."""
        leg, kappa, found = np.array(leg_of(span)), kappa_of(symmetry), {}
        for x, vertex in reaching(vertices, symmetry).items():
            t, v = matrices[x][-len(leg) :, -len(leg) :][leg == kappa], self._in_span(span, spectra, vertex.level)[0]
            found[x] = spectra[0][kappa] @ np.tensordot(t, v, (1, 0))
        first = vertices[0].level
        origin = self._in_span(span, spectra, first)[1] - (self.removal[first] - self.removal[0])
        return Intermediates(spectra[1][kappa] - origin, found)

    def intermediate_states(
        self, vertices: Sequence[Vertex], symmetries: Sequence[Symmetry], whole: bool
    ) -> list[Intermediates]:
        """With the filled states, of the core and of negative energy. They stand for the terms in which one of their
        electrons goes to the final orbital first, and the valence electron then fills the hole.
        """
        span, holes, found = self._span(vertices, symmetries), np.array(leg_of(self.core_span), int), []
        matrices, spectra = self.matrices_of(span, vertices), self._spectra(list(span))[0]
        for symmetry in symmetries:
            energies, empty = self._intermediates(span, spectra, vertices, matrices, symmetry)
            spectrum = self.core.spectrum(kappa := kappa_of(symmetry))
            sea, every = spectrum.states[spectrum.positive :], {}
            for x, vertex in reaching(vertices, symmetry).items():
                v, own = self._in_span(span, spectra, vertex.level)[0], self.orbitals[vertex.level]
                core = np.tensordot(matrices[x][: len(holes), len(holes) :][holes == kappa], v, (1, 0))
                overlap = v[np.equal(leg_of(span), own.kappa)] @ flat(virtual(self.core, own.kappa).values)
                negative = np.sign(overlap @ flat(own.values)[0]) * elements(vertex.T, sea, own)[:, 0]
                every[x] = np.vstack([empty[x], core, negative])
            filled = np.r_[spectrum.states.energies[: self.core.occupied(kappa)], sea.energies]
            found.append(Intermediates(np.r_[energies, filled - self.removal[0]], every))
        return found

    def _poles(self, number: int, rank: int) -> Poles:
        core, shell, found = self.core, self.shells[number], None
        field = static_field(number, symmetry_of(shell), rank, self.grid.r)
        (t, alpha), J = self.in_field(span := self._span([field], field.reached), rank), field.symmetry.J
        for spectra in reversed(self._spectra(list(span))):
            (v, energy), reach = self._in_span(span, spectra, number), np.inf
            parts = [self.blocked(t, v[:, None] / math.sqrt(shell.size), np.array([energy]), J)]
            for final in field.reached:
                energies, reduced = self._intermediates(span, spectra, [field], [t[..., None]], final)
                gaps, kappa = energies - (self.removal[number] - self.removal[0]), kappa_of(final)
                rows, first = spectra[0][kappa], lowest_outside(core.shells, kappa)
                outside = ((rows @ local(core, kappa, core.grid.r > 0.9 * core.grid.radius)) * rows).sum(1)
                held = int(np.argmax(outside > _SQUEEZED))
                names = tuple(_name(core.shells, Shell(first.n + i, kappa)) for i in range(held))
                parts.append((gaps, reduced[0][:, 0] ** 2, final.J, names))
                reach = min(reach, gaps[held])
            found = Poles(J, rank, *joined(parts), alpha, reach, self.limits[0], self.limits[1] / 4, found)
        assert found
        return found


def _name(core: tuple[Shell, ...], shell: Shell) -> Name:
    return Name(label := label_of(Space(core), (number_of(shell),), (2, shell.l), symmetry_of(shell).J, 1.0), label)


def ground_shell(atom: Atom) -> Shell:
    """That of the valence electron in the ground configuration, or else the first s outside the core."""
    closed = closed_shells(atom)
    single = [shells[0] for shells, count in filling(atom._element, atom.electrons).items() if count == 1]
    return next((shell for shell in single if shell not in closed), lowest_outside(closed, -1))


def _candidates(atom: Atom, count: int, basis: Basis | None, breit: bool) -> list[Shell]:
    """More states than `count`, in the order of their Dirac-Fock energies."""
    closed = closed_shells(atom)
    top = max(lowest_outside(closed, -1).n + math.isqrt(count), 2)
    core = core_of(atom, basis or valence_basis(atom, (Shell(top, -1),)), breit)
    every = (s for n in range(1, top + 1) for l in range(min(n, _HIGHEST_L + 1)) for s in subshells(n, l))
    return sorted((s for s in every if s not in closed), key=lambda shell: core.orbital(shell).energies[0])


def _lowest(core: Core, candidates: list[Shell], count: int, method: CI) -> list[Shell]:
    """Correlation may lift a state past others, but by no larger a share than it lifts a lower one of the same l.

    The list ends at the first state that lies among those of an excited core.
    """
    energies, gains = dict[Shell, float](), dict[int, float]()
    for shell in candidates:
        plain, edge = (
            core.orbital(shell).energies[0] - core.model.vacuum,
            sorted([*energies.values()] + [0.0] * count)[count - 1],
        )
        if plain * gains.get(shell.l, max(gains.values(), default=1.0)) < edge:
            try:
                energies[shell] = _correlated(core, shell, method)[0] - core.model.vacuum
            except (IntruderError, ConvergenceError):
                if not energies:
                    raise
                break
            gains[shell.l] = max(gains.get(shell.l, 1.0), energies[shell] / plain)
    return sorted(energies, key=energies.__getitem__)[:count]


def selected_shells(atom: Atom, selection: Selection) -> list[Shell]:
    shells = []
    for symmetry, count in selection:
        first = lowest_outside(closed_shells(atom), kappa_of(symmetry))
        if first.l > _HIGHEST_L:
            raise InputError(f"A level {symmetry_name(symmetry)} has l = {first.l}, above the limit of {_HIGHEST_L}.")
        shells += [Shell(first.n + step, first.kappa) for step in range(count)]
    return shells


def _missed(core: Core, shells: Sequence[Shell]) -> tuple[tuple[float, Symmetry], ...]:
    """The states below the highest of these, as Dirac-Fock has them, that a photon of rank one or two reaches."""
    top, found = max(core.orbital(shell).energies[0] for shell in shells), []
    for l in range(max(shell.l for shell in shells) + 3):
        for shell in (s for n in range(l + 1, max(shells).n + 2) for s in subshells(n, l)):
            if shell not in (*core.shells, *shells) and (energy := core.orbital(shell).energies[0]) < top:
                found.append((closed_energy(core) + float(energy), symmetry_of(shell)))
    return tuple(found)


def is_strongly_correlated(core: Core, method: CI) -> bool:
    lowest = core.orbital(shell := ground_shell(core.atom)).energies[0]
    gain = lowest - _correlated(core, shell, method._with_core(SECOND_ORDER))[0]
    return bool(gain > _STRONG * (core.model.vacuum - lowest))


def automatic(core: Core, method: CI) -> CI:
    """All orders take several times as long as the second."""
    if not method.orbitals and is_strongly_correlated(core, method):
        with contextlib.suppress(ConvergenceError):
            _correlated(core, ground_shell(core.atom), whole := method._with_core(ALL_ORDER))
            return whole
    return method._with_core(SECOND_ORDER)


def _errors(core: Core, shells: Sequence[Shell], energies: Array, method: CI) -> Float[Array, " level"] | None:
    steps, tails = np.zeros((2, len(shells)))
    qed = [qed_errors(core, core.orbital(shell)).item() for shell in shells]
    for i, shell in enumerate(shells):
        if waves := waves_of(core.atom, (shell,), method):
            found, own = brueckner(core, shell, waves), place(shell)
            steps[i] = waves.total(found.sigma)[own] if method.core == SECOND_ORDER else found.higher_orders[own]
            tails[i] = np.nan_to_num(waves.error(combine((np.eye(len(found.vector))[own], found.sigma))))
        elif core.shells:
            return None
    sigma = effective_of(core, method, -1) if method.core == ALL_ORDER else None
    return order_errors(np.array([energies, steps, tails, qed]), sigma)


def one_electron(atom: Atom, wanted: int | Selection, breit: bool, basis: Basis | None, method: CI) -> Solved:
    if atom.charge < 0:
        raise InputError(f"The neutral core of {atom.name} binds no electron without correlation: use MCDF.")
    warn_if_core_is_excited(atom, closed := closed_shells(atom))
    shells = _candidates(atom, wanted, basis, breit) if isinstance(wanted, int) else selected_shells(atom, wanted)
    core = core_for(atom, tuple(shells[: wanted + 2] if isinstance(wanted, int) else shells), basis, breit)
    method = automatic(core, method) if method.core == AUTO else method
    shells = _lowest(core, shells, wanted, method) if isinstance(wanted, int) else shells
    solved = {shell: _correlated(core, shell, method) for shell in shells}
    shells.sort(key=lambda shell: solved[shell][0])
    energies, vectors = np.array([solved[shell][0] for shell in shells]), [solved[shell][1] for shell in shells]
    coefficients = [c @ core.spectrum(s.kappa).coefficients[: len(c)] for s, c in zip(shells, vectors, strict=True)]
    missed, limit = () if isinstance(wanted, int) else _missed(core, shells), closed_energy(core) + core.model.vacuum
    common = atom, Space(closed, (), 1), core.basis, breit, basis is None, missed, limit
    own = tuple(shells), energies, np.array(coefficients), core.model
    theory = OneElectron(*common, method, _errors(core, shells, energies, method), *own)
    names, symmetries = tuple(_name(closed, shell) for shell in shells), tuple(map(symmetry_of, shells))
    return Solved(theory, names, theory.total_energy, symmetries)
