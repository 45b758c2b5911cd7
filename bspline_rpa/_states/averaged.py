"""The levels of MCDF: a complete active space, on orbitals that make a mean energy stationary,

    δ Σ_i (2J_i + 1) ⟨Ψ_i|H|Ψ_i⟩ = 0.

This is the extended optimal level scheme of GRASP (Dyall et al., Comput. Phys. Commun. 55, 425 (1989); recalled).
"""

import dataclasses
import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from jaxtyping import Float

from .._atom.atom import Atom
from .._atom.configuration import filling, open_shells
from .._atom.shells import spell
from .._basis.operators import Operator, between
from .._basis.splines import Basis, Grid
from .._basis.symmetry import SCALAR, Symmetry
from .._ci.products import one_electron_density
from .._ci.space import Space, count_states
from .._errors import InputError, collecting, warn
from .._mbpt.terms import POLARIZATION
from .._mcdf.box import DISTORTED, automatic_basis
from .._mcdf.solve import Solution, rebased, solve
from .._mcdf.weights import OrbitalCICoupling
from .._numerics.arrays import Array
from .._response.of_levels import Rotations, answer, whole_problem
from .._response.polarizability import solved
from .._response.problem import Problem
from .._response.resolvent import Resolvent
from .ground import check_bound
from .heading import pointer_to_ci
from .intermediate import Intermediates, Vertex, reaching
from .methods import MCDF
from .naming import Name, names_of
from .poles import EVEN_RANK
from .response_polarizability import below_threshold
from .search import search
from .space import Selection, space_for, valence_complex
from .survey import Root, ionization_limit, lowest_roots, occupations, roots_of
from .theory import Pair, Polarization, Radial, Theory, for_each

HIGHLY_CHARGED = 3  # from this charge on, the valence complex alone is good to a few percent
_NEIGHBOURS = 8  # the levels of each symmetry that a sum has beyond those of the set
_DISPERSIVE = 0.3  # the share by which α(ω) leaves α(0) where the nearest pole begins to decide it


@dataclass(frozen=True, eq=False)
class Averaged(Theory):
    solution: Solution

    @property
    def method(self) -> MCDF:
        return MCDF(spell(self.space.active) or None)

    @functools.cached_property
    def roots(self) -> list[Root]:
        return roots_of(self.solution.model.levels, self.solution.energies, self.solution.state.vectors)

    @property
    def grid(self) -> Grid:
        return self.solution.model.grid

    @property
    def radial(self) -> Radial:
        model, state = self.solution.model, self.solution.state
        return Radial(model.space.orbitals, state.orbital_energies, self.solution.orbitals_at)

    @property
    def mean_radius(self) -> float:
        held = occupations(self.solution.model.space, self.roots[0]) > 0.5
        return float(((self.solution.state.integrals.orbitals[held] ** 2).sum(1) @ self.grid.r).max())

    def _described(self) -> tuple[str, str]:
        mean = f", orbitals for the mean of {len(self.roots)} levels" * (len(self.roots) > 1)
        active = f"active space {spell(self.space.active)}{mean}" if self.space.active else "Dirac-Fock"
        return f"MCDF; core {spell(self.space.core) or 'none'}; {active}", pointer_to_ci(self.atom)

    def _ends(self, pair: Pair) -> tuple[Symmetry, Array, Symmetry, Array]:
        final, initial = self.roots[pair[0]], self.roots[pair[1]]
        return final.symmetry, final.vector, initial.symmetry, initial.vector

    def bare(self, pairs: Sequence[Pair], T: Operator) -> Float[Array, " pair"]:
        space = self.solution.model.space
        elements = for_each(between((T,), space.kappa, self.solution.state.integrals.orbitals)[0], pairs)
        densities = [one_electron_density(space, T.symmetry.J, *self._ends(pair)) for pair in pairs]
        return (np.array(densities) * elements).sum((1, 2))

    def core_problem(self, symmetry: Symmetry) -> Problem:
        """Core electrons move into the active orbitals too, as far as these have room."""
        orbitals = self.solution.model.space.orbitals
        return Rotations(
            self.solution, symmetry, frozenset(a for a, s in enumerate(orbitals) if s in self.space.active)
        )

    def response(self, T: Operator, omega: Array) -> Polarization | None:
        """The active orbitals respond to a static field only, since their poles are no lines."""
        if omega.any() and not self.space.core:
            return None
        problem = self.core_problem(T.symmetry) if omega.any() else Rotations(self.solution, T.symmetry, frozenset())
        return problem, *answer(Resolvent(problem), T, omega)

    def parts(self, pairs: Sequence[Pair], T: Operator, response: Polarization | None) -> tuple[dict, Array]:
        parts, errors = super().parts(pairs, T, response)
        return parts | ({POLARIZATION: self._induced(pairs, *response)} if response else {}), errors

    def _induced(self, pairs: Sequence[Pair], problem: Problem, u: Array, v: Array) -> Float[Array, " pair"]:
        """What a response, with one column for each pair, adds to `bare`."""
        ends, model = [self._ends(pair) for pair in pairs], self.solution.model
        links = tuple(sorted({(bra, ket) for bra, _, ket, _ in ends}))
        couplers = OrbitalCICoupling(model, self.solution.state, problem.H, problem.symmetry, problem.frozen, links)
        slopes = np.array([math.sqrt(2 * end[2].J + 1) * couplers.between(*end) for end in ends])
        return -(slopes[:, 0] * u.T + slopes[:, 1] * v.T).sum(1)

    def intermediate_states(
        self, vertices: Sequence[Vertex], symmetries: Sequence[Symmetry], whole: bool
    ) -> list[Intermediates]:
        """The low levels of the active space."""
        if whole:
            raise InputError("This sum needs the whole spectrum, which MCDF lacks: use the levels of CI.")
        solution, wider, found = self.solution, dataclasses.replace(self), []
        vars(wider)["roots"] = roots = list(self.roots)
        retardation, responses = float(solution.energy - solution.state.energy), list(map(self.response_to, vertices))
        for symmetry in symmetries:
            if count_states(solution.model.space, symmetry) > (count := sum(r.symmetry == symmetry for r in roots)):
                more = lowest_roots(solution.model, solution.state.integrals, [symmetry], count + _NEIGHBOURS)
                roots += [root._replace(energy=root.energy + retardation) for root in more[count:]]
            own, elements = [n for n, root in enumerate(roots) if root.symmetry == symmetry], {}
            for x, vertex in reaching(vertices, symmetry).items():
                parts = wider.parts([(n, vertex.level) for n in own], vertex.T, responses[x])[0] if own else {}
                elements[x] = sum(parts.values(), np.zeros(len(own)))[:, None]
            found.append(Intermediates(np.array([roots[n].energy - roots[0].energy for n in own]), elements))
        return found

    @functools.cached_property
    def ionization_energy(self) -> float:  # type: ignore[override]
        """The ion has orbitals of its own, in the same active space."""
        lowest = min([self.roots[0].energy, *(energy for energy, _ in self.missed)])
        if self.atom.electrons == 1:
            return self.solution.model.vacuum - lowest
        ion = dataclasses.replace(self.atom, electrons=self.atom.electrons - 1, core=None)
        opened = [shell for group in open_shells(filling(ion._element, ion.electrons)) for shell in group]
        with collecting():  # the ion's set need not be complete
            active = {*self.space.active, *opened} if self.space.electrons > 1 else ()
            space = space_for(ion, spell(active) or None, False)
            return averaged(ion, space, 1, self.breit, self.basis)[0].roots[0].energy - lowest

    def binding(self, number: int) -> float:
        return self.solution.threshold(frozenset())

    def moved(self, atom: Atom) -> Float[Array, " level"]:
        model = self.solution.model
        return self.in_order(solve(dataclasses.replace(model, atom=atom, breit=self.breit), self.solution).energies)

    def in_order(self, energies: Float[Array, " level"]) -> Float[Array, " level"]:
        """From the order of the model, which is by symmetry, to that of the roots."""
        model = self.solution.model
        starts = dict(zip(dict(model.levels), np.cumsum([0, *dict(model.levels).values()]), strict=False))
        return energies[[starts[root.symmetry] + root.number for root in self.roots]]

    def _alone(self, number: int) -> Solution:
        """The level on orbitals of its own, since a second derivative of its energy needs a stationary point."""
        root = self.roots[number]
        lower = [one for energy, one in (*self.missed, *(r[:2] for r in self.roots)) if energy < root.energy]
        if root.number or any(one.odd != root.symmetry.odd for one in lower):
            raise InputError(
                f"Level {number} of {self.atom.name} has a level of its own symmetry or of the other parity below it, "
                "so it is no minimum of the energy in a field: choose a level of the ground term."
            )
        if len(self.roots) == 1:
            return self.solution
        wanted, basis = ((root.symmetry, 1),), None if self.automatic else self.basis
        # Shells that were opened only to hold excited levels close again.
        opened = valence_complex(self.atom, excited=True) == self.space.active and root.symmetry == SCALAR
        space = space_for(self.atom, None, excited=False) if opened else self.space
        return search(self.atom, space, wanted, self.breit, basis).solution

    def polarizability(self, number: int, omega: Array, rank: int) -> Array:
        return self.solve_polarizability(number, omega, rank)[0]

    def solve_polarizability(self, number: int, omega: Array, rank: int) -> tuple[Array, Resolvent]:
        if rank % 2 == 0:
            raise InputError(EVEN_RANK)
        solution = self._alone(number)
        below_threshold(self.atom, omega, solution.threshold(frozenset()))
        for above in (0, 2, 5, 9) if self.automatic else (0,):
            wider = automatic_basis(self.atom, solution.model.space, above)
            solution = rebased(solution, wider) if above and wider.radius > solution.model.basis.radius else solution
            alpha, outside = solved(
                resolvent := Resolvent(whole_problem(solution, Symmetry(rank, True))), np.r_[omega, 0.0]
            )
            if outside < 1e-8:
                break
        if not resolvent.is_stable():
            raise InputError(
                f"In the active space {spell(self.space.active)} this level of {self.atom.name} is unstable in a "
                "field, so it has no polarizability: use its valence shells alone, or add every l of the outermost n."
            )
        if outside > DISTORTED:
            warn("The box distorts this polarizability: use a larger radius or a lower omega.")
        if self.roots[number].symmetry.J and (abs(alpha[:-1] / alpha[-1] - 1) > _DISPERSIVE)[omega.real != 0].any():
            warn(
                f"The response of an open shell has its poles at averages of the lines of {self.atom.name}, and "
                "omega is near or among them: use this polarizability only well below the first line."
            )
        return alpha[:-1], resolvent


def averaged(
    atom: Atom, space: Space, wanted: int | Selection, breit: bool, basis: Basis | None
) -> tuple[Averaged, tuple[Name, ...]]:
    found = search(atom, space, wanted, breit, basis)
    check_bound(solution := found.solution, basis is None)
    own, energies = dict(solution.model.levels), solution.state.energies
    missed = tuple(root[:2] for root in found.lowest if root.number >= own.get(root.symmetry, 0))
    retardation = float(solution.energy - solution.state.energy)  # which the survey leaves out
    span = energies.max() - min([energies.min(), *(energy for energy, _ in missed)])
    # The least bound orbital tells the limit within a factor of two, which spares most ions the second set of tables.
    near = space.electrons > 1 and (span > solution.threshold(frozenset()) / 2 or atom.charge < 0)
    limit = ionization_limit(found.model, found.integrals) if near else math.inf
    beyond = tuple((energy + retardation, symmetry) for energy, symmetry in missed), limit + retardation
    return Averaged(atom, space, solution.model.basis, breit, basis is None, *beyond, solution), names_of(found)
