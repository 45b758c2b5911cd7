"""The levels of two electrons outside closed shells: full CI, with an effective Hamiltonian for the correlated core."""

import dataclasses
import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from jaxtyping import Float

from .._atom.atom import Atom
from .._basis.multipoles import is_electric
from .._basis.operators import Operator
from .._basis.splines import flat
from .._basis.symmetry import Symmetry
from .._basis.wigner import l_of
from .._errors import InputError
from .._mbpt.ci_orbitals import valence_span
from .._mbpt.core import Core, core_of, lowest_outside
from .._mbpt.effective_hamiltonian import EffectiveHamiltonian
from .._mbpt.effective_operator import Parts
from .._mbpt.ls_coupling import LsCoupling
from .._mbpt.orbital_basis import OrbitalBasis, Span, positive
from .._mbpt.pair_ci import PairHamiltonian, PairLevels, pseudostates
from .._mbpt.terms import LOWEST, POLARIZATION
from .._mcdf.model import Model
from .._mcdf.solve import functions_at
from .._numerics.arrays import Array
from .frozen import FrozenCore, closed_energy, effective_of
from .intermediate import Intermediates, Vertex, reaching, static_field
from .methods import CI
from .pair_names import pair_names
from .poles import SHARE, Poles, joined
from .theory import Pair, Polarization, Radial

_TRUNCATED = 3e-4  # what the natural orbitals miss of an element; tests/states/test_estimates.py holds it to exact ones
_WEAKEST = 1e-3  # the strength of a weak allowed line, beside the strongest
_HIGHEST_RANK = 2
_BREIT_RANK = 2  # the multipoles that serve for an estimate
_SOLVED = {"core", "effective", "span", "hamiltonian", "coupling", "complete"}
_NAMED = 12  # levels of each symmetry in a polarizability


class PairLevel(NamedTuple):
    """In the order that was asked for, and in the one before it if there is a core."""

    symmetry: Symmetry
    number: int  # within its symmetry
    energies: Float[Array, " order"]  # counted from the closed core
    tail: float  # the part of them that is extrapolated
    vectors: Float[Array, "order state"]

    @property
    def energy(self) -> float:
        return self.energies[0]


def ion_of(atom: Atom) -> Atom:
    return dataclasses.replace(atom, electrons=atom.electrons - 1)


def hamiltonian_of(core: Core, method: CI, series: Sequence[int], breit: bool) -> PairHamiltonian:
    """`series` has the number of Rydberg states for each l."""
    sigma = effective_of(core, method)
    span = valence_span(core, sigma.orders[0].one if sigma else {}, list(series))
    return PairHamiltonian(OrbitalBasis(core, (span,)), lambda: sigma, breit, method.extrapolate)


@dataclass(frozen=True, eq=False)
class TwoElectrons(FrozenCore):
    series: tuple[int, ...]
    resolved: float  # the energy from the closed core below which the orbitals hold every level
    kappas: tuple[int, ...]
    coefficients: Float[Array, "orbital primitive"]
    ion_energies: Float[Array, " orbital"]
    model: Model  # of the closed ion, whose splines these coefficients belong to
    levels: tuple[PairLevel, ...]

    approximations = "df", "df+rpa", "full"

    @functools.cached_property
    def core(self) -> Core:  # type: ignore[override]
        return core_of(ion_of(self.atom), self.basis, self.breit)

    @functools.cached_property
    def effective(self) -> EffectiveHamiltonian | None:  # type: ignore[override]
        return self.hamiltonian.effective

    def _at(self, r: Array, rows: Array = slice(None)) -> Array:
        return functions_at(self.model, np.array(self.kappas)[rows], self.coefficients[rows], r)

    @functools.cached_property
    def span(self) -> Span:
        values = flat(self._at(self.grid.r) * np.sqrt(self.grid.w))
        return {k: values[np.equal(self.kappas, k)] @ flat(positive(self.core, k).values).T for k in self.kappas}

    @functools.cached_property
    def hamiltonian(self) -> PairHamiltonian:
        sigma = functools.cache(functools.partial(effective_of, self.core, self.options))
        return PairHamiltonian(OrbitalBasis(self.core, (self.span,)), sigma, self.breit, self.options.extrapolate)

    @functools.cached_property
    def coupling(self) -> LsCoupling:
        return LsCoupling(self.hamiltonian.orbital_basis)

    def _completed(self, found: Self) -> Self:
        """The orbitals are the same combinations of the core's states, and so follow its change."""
        vars(found)["span"] = self.span
        orbital_basis = OrbitalBasis(found.core, (self.span,))
        sigma, extrapolate = self.effective, self.options.extrapolate
        vars(found)["hamiltonian"] = H = PairHamiltonian(orbital_basis, lambda: sigma, True, extrapolate, _BREIT_RANK)
        levels = list(self.levels)
        for symmetry in {level.symmetry for level in levels}:
            own = [i for i, level in enumerate(levels) if level.symmetry == symmetry]
            vectors = np.transpose([levels[i].vectors[0] for i in own])
            energies, vectors = H.followed(symmetry, H.matrices(symmetry)(0), vectors)
            for i, energy, vector in zip(own, energies, vectors.T, strict=True):
                levels[i] = levels[i]._replace(energies=energy[None], vectors=vector[None])
        return found.with_levels(levels)

    def with_levels(self, levels: Sequence[PairLevel]) -> Self:
        """With what has been solved for it so far."""
        found = dataclasses.replace(self, levels=tuple(levels))
        vars(found).update({name: vars(self)[name] for name in vars(self).keys() & _SOLVED})
        return found

    def amplitudes(self, number: int, order: int = 0) -> Float[Array, "p q"]:
        level = self.levels[number]
        return self.hamiltonian.states(level.symmetry).amplitudes(level.vectors[order])

    @property
    def total_energy(self) -> Float[Array, " level"]:
        return closed_energy(self.core) + np.array([level.energies[0] for level in self.levels])

    @property
    def radial(self) -> Radial:
        """Those of the core, and the lowest s, p and d of the ion."""
        first = [self.kappas.index(kappa) for kappa in self.span if -3 <= kappa <= 2]
        shells = tuple(lowest_outside(self.core.shells, self.kappas[i]) for i in first)
        return self.with_core(shells, self.ion_energies[first], lambda r: self._at(r, first))

    @property
    def mean_radius(self) -> float:
        C, values = self.amplitudes(0), self._at(self.grid.r) * np.sqrt(self.grid.w)
        radius = flat(values * self.grid.r) @ flat(values).T * np.equal.outer(self.kappas, self.kappas)
        return float((C * (radius @ C)).sum())

    def _electrons(self) -> str:
        return f"two electrons, l <= {len(self.series) - 1}" + ", extrapolated" * self.options.extrapolate

    def _elements(self, pairs: Sequence[Pair], t: Array, rank: int, order: int = 0) -> Float[Array, " pair"]:
        t, found = t[-len(self.kappas) :, -len(self.kappas) :], []
        for n, (f, i) in enumerate(pairs):
            final, states = self.levels[f], self.hamiltonian.states(self.levels[f].symmetry)
            image = states.image(t[..., n % t.shape[2]], rank, self.levels[i].symmetry.J, self.amplitudes(i, order))
            found.append(final.vectors[order] @ image)
        return np.array(found)

    def bare(self, pairs: Sequence[Pair], T: Operator) -> Float[Array, " pair"]:
        return self._elements(pairs, self.hamiltonian.orbital_basis.matrix(T), T.symmetry.J)

    def parts(self, pairs: Sequence[Pair], T: Operator, response: Polarization | None) -> tuple[Parts, Array]:
        matrices, rank = self.effective_operator(self.span, T, response), T.symmetry.J
        parts = {name: self._elements(pairs, t, rank) for name, t in matrices.items()}
        if self.space.core and not (response and self.effective):  # which leaves out too much to estimate
            return parts, np.full(len(pairs), np.nan)
        total, before = sum(parts.values()), self._elements(pairs, sum(matrices.values()), rank, -1)
        beyond = total - parts[LOWEST] - parts[POLARIZATION]
        errors = SHARE * (abs(total - before) + abs(beyond)) + self.limits[0] * abs(total)
        if self.complete is not None:
            errors += abs(self.complete.bare(pairs, T) - self.bare(pairs, T))
        if T.symmetry == Symmetry(1, False) and not self.atom._corrections.qed:  # the anomalous moment
            errors += abs(total) / (np.pi * self.atom.c)
        return parts, errors

    @property
    def limits(self) -> tuple[float, float]:
        weight, energy = super().limits
        return weight + _TRUNCATED, energy

    def binding(self, number: int) -> float:
        return self.limit - float(self.total_energy[number])

    def moved(self, atom: Atom) -> Float[Array, " level"]:
        core = Core(ion_of(atom), self.basis, self.breit)
        H, energies = hamiltonian_of(core, self.options, self.series, self.breit), {}
        for symmetry in {level.symmetry for level in self.levels}:
            count = 1 + max(level.number for level in self.levels if level.symmetry == symmetry)
            energies[symmetry] = H.solved(symmetry, H.matrices(symmetry)(0), count).energies
        return closed_energy(core) + np.array([energies[level.symmetry][level.number] for level in self.levels])

    def highest_l(self, number: int) -> int:
        l = l_of(np.array(self.kappas))
        return int(np.flatnonzero(np.bincount(l, 2 * (self.amplitudes(number) ** 2).sum(1)) > 0.3).max())

    def _intermediates(
        self, H: Array, lowest: PairLevels, symmetry: Symmetry, sources: dict[int, tuple[Vertex, Array]], order: int = 0
    ) -> Intermediates:
        """`sources` has each vertex that reaches this symmetry, with its matrix."""
        states, own, images = self.hamiltonian.states(symmetry), slice(-len(self.kappas), None), {}
        for x, (vertex, t) in sources.items():
            ket = vertex.T.symmetry.J, vertex.symmetry.J, self.amplitudes(vertex.level, order)
            images[x] = np.transpose([states.image(column, *ket) for column in np.moveaxis(t[own, own], 2, 0)])
        energies, vectors = pseudostates(H, lowest, np.hstack(list(images.values())))
        return Intermediates(energies - self.levels[0].energies[order], {x: vectors.T @ images[x] for x in images})

    def intermediate_states(
        self, vertices: Sequence[Vertex], symmetries: Sequence[Symmetry], whole: bool
    ) -> list[Intermediates]:
        for vertex in vertices:
            self._require_waves(vertex.level, vertex.T.symmetry.J - (not is_electric(vertex.T.symmetry)))
        CI, matrices, found = self.hamiltonian, self.matrices_of(self.span, vertices), []
        for symmetry in symmetries:
            listed = np.transpose([level.vectors[0] for level in self.levels if level.symmetry == symmetry])
            H, count = CI.matrices(symmetry)(0), listed.shape[-1]
            lowest = CI.solved(symmetry, H, count + 1, listed if count else None)
            lowest.vectors[:, :count] = listed  # with their signs, and as they are tuned
            sources = {x: (vertex, matrices[x]) for x, vertex in reaching(vertices, symmetry).items()}
            found.append(self._intermediates(H, lowest, symmetry, sources))
        return found

    def _require_waves(self, number: int, step: int) -> None:
        if (needed := self.highest_l(number) + step) >= len(self.series):
            raise InputError(f"This sum over states needs the waves up to l = {needed}: raise l_max.")

    def _poles(self, number: int, rank: int) -> Poles:
        if rank > _HIGHEST_RANK:
            raise InputError(
                f"A field of rank {rank} magnifies the far tails of the orbitals of this CI: use a rank up to "
                f"{_HIGHEST_RANK}, or another method."
            )
        self._require_waves(number, rank)
        level, H, (t, core) = self.levels[number], self.hamiltonian, self.in_field(self.span, rank)
        J, orders, reach = level.symmetry.J, range(len(level.energies)), self.resolved
        field = static_field(number, level.symmetry, rank, self.grid.r)
        C, kappa = self.amplitudes(number), np.array(self.kappas)
        density = 2 * C @ C.T * np.equal.outer(kappa, kappa) / (2 * abs(kappa))
        electrons, naturals = np.linalg.eigh(density)
        naturals = naturals[:, electrons > 1e-6]
        roots = naturals * np.sqrt(electrons[electrons > 1e-6])
        parts = [[self.blocked(t, roots, self.ion_energies @ naturals**2, J)] for _ in orders]
        for symmetry in field.reached:
            states, matrices, final = H.states(symmetry), H.matrices(symmetry), symmetry.J
            for order in orders if states.size else ():
                lowest = H.solved(symmetry, matrix := matrices(order), _NAMED)
                energies, reduced = self._intermediates(matrix, lowest, symmetry, {0: (field, t[..., None])}, order)
                gaps = energies - (level.energies[order] - self.levels[0].energies[order])
                held = lowest.vectors.T[lowest.energies < self.resolved]
                names = pair_names(self.coupling, final, [states.amplitudes(vector) for vector in held])
                parts[order].append((gaps, reduced[0][:, 0] ** 2, final, names))
                reach = min(reach, lowest.energies[-1])
        found = None
        for order in reversed(orders):
            gaps, strengths, finals, names = joined(parts[order])
            # The orbitals miss as much of a weak element as of the strongest, but little of a forbidden one.
            ratio = np.sqrt(strengths.max() / np.maximum(strengths, _WEAKEST * strengths.max()))
            weight = self.limits[0] + _TRUNCATED * (2 * ratio - 1)
            found = Poles(
                J, rank, gaps, strengths, finals, names, core, reach - level.energies[0], weight, self.limits[1], found
            )
        assert found
        return found
