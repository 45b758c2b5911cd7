"""The ground state as a function of the atom's parameters.

Its variables are the changes z of the CI vector and the rotations κ of the orbitals, away from what the search found.
They keep the gradient of the energy zero, so their derivatives by a parameter p solve the coupled-perturbed MCDF
equations, (P + Q) dx/dp = −∂(gradient)/∂p.
"""

import dataclasses
import functools
from typing import Any, NamedTuple, cast

import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from ..._atom.potential import limit_of
from ..._basis.interaction import Fields, Forces
from ..._basis.spinors import Spinors, flat
from ..._basis.surroundings import DiracParameters
from ..._basis.symmetry import SCALAR, Symmetry
from ..._ci.eigenstates import Hamiltonian
from ..._ci.space import Space
from ..._mcdf.channels import channels
from ..._mcdf.energy import State, state_of
from ..._mcdf.energy_tables import energy_tables
from ..._mcdf.hessian import frame as frame_of
from ..._mcdf.model import Model
from ..._mcdf.retardation import TransverseMultipoles, densities_of, retarded, waves_of
from ..._mcdf.solve import Solution
from ..._mcdf.start import LocalField
from ..._mcdf.step import change_of, gradient_of
from ..._mcdf.variables import Variables, position, variables_of
from ..._numerics.arrays import Array, xp
from ..._numerics.kernels import pytree, static
from ..._response.directions import Directions
from ..._response.large import problem_of
from ..._response.resolvent import Resolvent
from . import searches
from .atom import AtomPoint, Parameters
from .searches import Search, change_in, newton_step, root

_TOLERANCE = 1e-10


@pytree
class TracedModel:
    """What the functional reads of a `Model`, with the radial functions as arrays."""

    radial: dict[int, Fields]  # for each rank of a response
    vacuum: Float[Array, ""]
    space: Space = static()
    forces: Forces = static()
    levels: tuple[tuple[Symmetry, int], ...] = static()
    padded: int = static()
    held: tuple[bool, ...] = static()  # the orbitals that are confined
    entries, shares, confined = Model.entries, Model.shares, True

    @property
    def correlating(self) -> Array:
        return np.array(self.held)

    def fields(self, J: int = 0) -> Fields:
        return self.radial[J]

    def dragged(self, factor: Array) -> "TracedModel":
        """With Z/c larger by this factor, on which the modes of recoil depend."""

        def scaled(fields: Fields) -> Fields:
            factors = 1 + (factor - 1) * fields.dragging
            return dataclasses.replace(fields, radial=fields.radial * factors[:, None, None])

        return dataclasses.replace(self, radial={J: scaled(fields) for J, fields in self.radial.items()})


@dataclasses.dataclass(frozen=True)
class TracedGround:
    """What a response problem reads of a `Solution`. The spinors are in the frame of the orbitals."""

    model: Any
    state: State
    spinors: Spinors
    c: Float[Array, ""]


class _Angles(NamedTuple):
    row: Array
    variables: Variables


@pytree
class GroundPoint:
    atom: AtomPoint
    model: TracedModel
    coefficients: Float[Array, "kappa p primitive"]
    energies: Float[Array, "kappa p"]
    frame: Float[Array, "kappa p p"]  # from the states of the mean field to these
    field: LocalField
    ci: Float[Array, " state"]
    rho: Float[Array, "a b"]
    waves: TransverseMultipoles | None
    kappa: tuple[int, ...] = static()
    is_first_order: bool = static(default=False)

    def displaced(self, surroundings: DiracParameters) -> "DisplacedGround":
        return DisplacedGround(self, surroundings)

    def relaxed(self, given: Parameters, token: Array, decoupled: bool = False) -> TracedGround:
        """If `decoupled`, the spinors keep the signs of energy apart, for a problem among positive ones."""
        around = self.displaced(self.atom.surroundings(given))
        implicit = newton_step if self.is_first_order else root
        ground = around.ground(implicit(token, "ground", around.gradient, jnp.zeros(around.size)), decoupled)
        # These energies only stand in for the diagonal among negative ones, so h alone may move them.
        spinors = ground.spinors._replace(energies=self.energies + change_in(jnp.diagonal(ground.spinors.h, 0, 1, 2)))
        # The thresholds follow the limit of a traced potential at infinity.
        vacuum = self.model.vacuum + (limit_of(change_in(given["potential"])) if "potential" in given else 0.0)
        return dataclasses.replace(ground, model=dataclasses.replace(ground.model, vacuum=vacuum), spinors=spinors)


class DisplacedGround:
    """The states near a point, in other surroundings. Their variables x are the changes z, then the rotations κ."""

    def __init__(self, point: GroundPoint, surroundings: DiracParameters) -> None:
        self.point, self.c, self.space = point, surroundings.c, point.model.space
        spinors = point.atom.spinors(surroundings, point.kappa, point.coefficients)
        self.spinors, numbers = spinors._replace(energies=point.energies), point.atom.numbers
        self.model: Any = point.model
        if point.model.forces.recoil:
            self.model = point.model.dragged(surroundings.Z / self.c * numbers["c"] / numbers["Z"])
        alphas = channels(self.space, SCALAR)
        variables = variables_of(cast(Model, self.model), point.rho, alphas, frozenset())[0]
        self.rotations: Any = _Angles(self.spinors.row(alphas.kappa), variables)
        self.size = self.states + len(variables.metric)

    @property
    def states(self) -> int:
        return len(self.point.ci) - 1

    def _levels(self, z: Array, number: int, H: Hamiltonian) -> tuple[Array, Array, Array]:
        """The energies and the vectors of one symmetry, and the gradient by their changes."""
        directions = Directions.orthogonal_to(self.point.ci)
        ci = self.point.ci + directions @ z
        ci = ci[:, None] / xp.sqrt(ci @ ci)
        energy = (ci * (image := H @ ci)).sum(0)
        return energy, ci, directions.T @ (image - energy * ci)[:, 0]

    def _frame(self, angles: Array) -> Float[Array, "kappa p p"]:
        """The exponential of the generator, which is zero at the point: these terms are exact for two derivatives."""
        space, spinors = self.space, self.spinors
        unit = np.broadcast_to(np.eye(spinors.h.shape[1]), spinors.h.shape)
        places = np.zeros((*unit.shape[:2], len(space.kappa)))
        places[spinors.row(space.kappa), position(space), np.arange(len(space.kappa))] = 1
        rows = places @ change_of(space, self.rotations, unit, angles)
        generator = rows - (rows * (places.sum(2) == 0)[:, None]).mT
        return unit + generator + generator @ generator / 2

    def _displaced(self, x: Array) -> tuple[Array, State, Array]:
        """The frame of the orbitals, the state, and the gradient by z."""
        z, angles = xp.split(x, [self.states])
        frame, residuals = self._frame(angles), []

        def levels(number: int, H: Hamiltonian) -> tuple[Array, Array]:
            energies, vectors, residual = self._levels(z, number, H)
            residuals.append(residual)
            return energies, vectors

        expansion = frame[self.spinors.row(self.space.kappa), position(self.space)]
        return frame, state_of(self.model, self.spinors, expansion, levels), xp.concatenate(residuals)

    def gradient(self, x: Array) -> Array:
        frame, state, residual = self._displaced(x)
        by_angles = gradient_of(self.space, self.rotations, frame, state.residual)
        return xp.concatenate([residual, by_angles])

    def _decoupled(self, frame: Array, state: State) -> Float[Array, "kappa p p"]:
        """The frame that the search would build, to first order, from the moved states of the mean field."""
        point, space, U = self.point, self.space, self.point.frame
        V = point.field.potential(state.integrals.orbitals, xp.diag(state.rho) * (2 * space.j + 1))
        change = U.mT @ change_in(self.spinors.h + flat(self.spinors.values * V) @ flat(self.spinors.values).mT) @ U
        sign = np.arange(U.shape[1]) < self.model.padded
        gaps = jnp.where(sign[:, None] != sign, point.energies[..., None] - point.energies[:, None], 0.0)
        states = (np.eye(len(sign)) + change * (gaps != 0) / (gaps + (gaps == 0))) @ U.mT
        expansion = (frame @ states.mT)[self.spinors.row(space.kappa), position(space)]
        return frame_of(self.model, self.spinors, expansion) @ states

    def ground(self, x: Array, decoupled: bool = False) -> TracedGround:
        frame, state, _ = self._displaced(x)
        frame = self._decoupled(frame, state) if decoupled else frame
        return TracedGround(self.model, state, self.spinors.rotated(frame), self.c)


def ground_search(
    solution: Solution, names: tuple[str, ...], *ranks: Symmetry, frozen: frozenset[int] = frozenset()
) -> tuple[Search, Spinors]:
    """With room for responses of these ranks, which must use the spinors that come with it."""
    model = solution.model
    kappa = np.unique(np.concatenate([model.space.kappa, *(channels(model.space, one, frozen).kappa for one in ranks)]))
    spinors, radial = solution.framed(kappa), {J: model.fields(J) for J in {0, *(one.J for one in ranks)}}
    held = tuple((model.confined & model.correlating).tolist())
    outline = TracedModel(radial, np.asarray(model.vacuum), model.space, model.forces, model.levels, model.padded, held)
    atom = AtomPoint.of(model.atom, model.grid, names)
    point = GroundPoint(
        atom,
        outline,
        spinors.coefficients,
        spinors.energies,
        solution.frame(kappa),
        LocalField.of(model),
        solution.state.ci,
        solution.state.rho,
        waves_of(model),
        tuple(kappa.tolist()),
    )
    resolvent = functools.cache(lambda: Resolvent(problem_of(solution, SCALAR, spinors=spinors)))

    def solve(right: Array, _: bool) -> Array:
        return resolvent()(right[:, None], 0 * right[:, None], np.zeros(1), np.zeros(1), _TOLERANCE)[0][:, 0]

    return Search(point, {"ground": solve}, model.basis.size), spinors


def _canonical(ground: TracedGround) -> tuple[Array, Array, Array]:
    """The rotation to canonical orbitals, and their ρ and ε. Those of one κ are never degenerate."""
    space, state = ground.model.space, ground.state
    in_core, rotation = np.arange(len(space.kappa)) < len(space.core), jnp.zeros_like(state.rho)
    for kappa in np.unique(space.kappa):
        for group, matrix in ((in_core, state.epsilon), (~in_core, -state.rho)):
            if len(a := np.flatnonzero(group & (space.kappa == kappa))):
                block = jnp.linalg.eigh(matrix[np.ix_(a, a)])[1].T if len(a) > 1 else 1.0
                rotation = rotation.at[np.ix_(a, a)].set(block)
    rho, epsilon = (((rotation @ matrix) * rotation).sum(1) for matrix in (state.rho, state.epsilon))
    return rotation, rho, epsilon


def total_energies(point: GroundPoint, ground: TracedGround) -> Float[Array, " level"]:
    """In the order of the model."""
    state, model = ground.state, ground.model
    if not point.waves:
        return state.energies
    # Natural orbitals of one κ turn into one another too little to matter in so small a term.
    rotation, rho, epsilon = _canonical(ground)
    in_core = np.arange(len(rho))[:, None] < len(model.space.core)
    orbitals = jnp.tensordot(jnp.where(in_core, rotation, np.eye(len(rho))), state.integrals.orbitals, 1)
    E = energy_tables(model.entries(), model.forces)
    return state.energies + densities_of(model, state) @ retarded(E, point.waves, orbitals, epsilon / rho, ground.c)


def ground_fields(point: GroundPoint, token: Array, given: Parameters) -> searches.Fields:
    ground, space = point.relaxed(given, token), point.model.space
    rotation, rho, epsilon = _canonical(ground)
    radii = (jnp.tensordot(rotation, ground.state.integrals.orbitals, 1) ** 2).sum(1) @ point.atom.splines.r
    by_orbital = {"orbital_energies": epsilon / rho, "occupations": rho * (2 * space.j + 1), "mean_radii": radii}
    names, energy = list(map(str, space.orbitals)), total_energies(point, ground)[0]
    return {"energy": energy} | {key: dict(zip(names, values, strict=True)) for key, values in by_orbital.items()}
