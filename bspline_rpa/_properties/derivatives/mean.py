"""The levels of MCDF as functions of the atom's parameters, to first order.

Their mean is stationary and no single one is, so each energy needs the response of the orbitals, which
`_mcdf/coupled_perturbed.py` gives without any gap between two levels. Only their vectors have one:

    δc_n = z_n + Σ_m c_m ⟨m|δH|n⟩ / (E_n − E_m),        over the other levels m of the same symmetry.
"""

import copy
import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from ..._basis.spinors import Spinors
from ..._basis.surroundings import DiracParameters
from ..._basis.symmetry import Symmetry
from ..._ci.eigenstates import Hamiltonian
from ..._mcdf.coupled_perturbed import CoupledPerturbed
from ..._mcdf.solve import Solution
from ..._numerics.arrays import Array
from ..._numerics.kernels import pytree, static
from ..._states.averaged import Averaged
from .atom import Parameters
from .ground import DisplacedGround, GroundPoint, TracedGround, ground_search, total_energies
from .searches import Search, change_in


@pytree
class MeanPoint(GroundPoint):
    """Its `ci` holds the vectors of each symmetry."""

    order: tuple[int, ...] = static(default=())  # the place in the model of each level

    def displaced(self, surroundings: DiracParameters) -> DisplacedGround:
        return _DisplacedLevels(self, surroundings)


class _DisplacedLevels(DisplacedGround):
    """z has a whole vector for each level, scaled by the root of its weight."""

    is_mixed = False  # the mean needs no mixing, and so its gradient has none

    @property
    def states(self) -> int:
        return sum(vectors.size for vectors in self.point.ci)

    def _levels(self, z: Array, number: int, H: Hamiltonian) -> tuple[Array, Array, Array]:
        before, own = self.point.ci[:number], self.point.ci[number]
        z = z[sum(vectors.size for vectors in before) :][: own.size].reshape(own.shape[::-1]).T
        weight = np.sqrt(self.model.shares[sum(vectors.shape[1] for vectors in before)])
        along = own @ (own.T @ z)
        among = (ci := own + (z - along) / weight).T @ (image := H @ ci)
        residual, energies = weight * (image - ci @ among) + along, jnp.diag(among)
        if self.is_mixed:
            gaps = jax.lax.stop_gradient(energies - energies[:, None])
            ci = ci + ci @ (change_in(among) * (gaps != 0) / (gaps + (gaps == 0)))
        return energies, ci, residual.T.ravel()

    def ground(self, x: Array, decoupled: bool = False) -> TracedGround:
        (mixed := copy.copy(self)).is_mixed = True
        return DisplacedGround.ground(mixed, x, decoupled)


def mean_search(solution: Solution, order: Array, names: tuple[str, ...], *ranks: Symmetry) -> tuple[Search, Spinors]:
    """As `ground_search`, for levels of any J."""
    search, spinors = ground_search(solution, names, *ranks)
    fields: dict[str, Any] = vars(search.point) | {"ci": solution.state.vectors, "is_first_order": True}
    point = MeanPoint(**fields, order=tuple(np.asarray(order).tolist()))
    equations = functools.cache(lambda: CoupledPerturbed(solution, spinors))
    return Search(point, {"ground": lambda right, _: equations()(right)}, search.size), spinors


def search_of(theory: Averaged, names: tuple[str, ...], *ranks: Symmetry) -> tuple[Search, Spinors]:
    return mean_search(theory.solution, theory.in_order(np.arange(len(theory.roots))), names, *ranks)


class TracedMean(NamedTuple):
    """The levels, in the order in which the user has them."""

    ground: TracedGround
    total_energy: Float[Array, " level"]
    symmetries: list[Symmetry]
    vectors: list[Array]

    @classmethod
    def at(cls, point: MeanPoint, token: Array, given: Parameters) -> "TracedMean":
        ground = point.relaxed(given, token)
        symmetries = [symmetry for symmetry, count in point.model.levels for _ in range(count)]
        vectors = [vector for own in ground.state.vectors for vector in own.T]
        energies = total_energies(point, ground)[np.array(point.order)]
        return cls(ground, energies, [symmetries[i] for i in point.order], [vectors[i] for i in point.order])
