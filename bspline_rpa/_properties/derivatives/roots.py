"""The energies of the levels of the MCRRPA as functions of the atom's parameters, to first order.

A root is stationary in its vectors, so its slope is that of Rayleigh's quotient about the relaxed ground state,

    ω = [u·(P + Q) u + v·(P − Q) v] / (2 u·S v).

Only the small retardation is not, and needs their change.
"""

import dataclasses
import functools
from collections import Counter
from collections.abc import Sequence

import jax.numpy as jnp
import numpy as np

from ..._basis.symmetry import Symmetry
from ..._mcdf.retardation import TransverseMultipoles, waves_of
from ..._numerics.arrays import Array
from ..._numerics.kernels import pytree, static
from ..._response.large import problem_of
from ..._response.lowest import find_roots, require_refined
from ..._response.retardation import root_shifts
from ..._states.response_request import Request
from .atom import Parameters
from .ground import GroundPoint, ground_search, total_energies
from .problem import Options
from .response import root_changes, traced_roots
from .searches import Fields, Search


@pytree
class RootsPoint:
    ground: GroundPoint
    roots: list[tuple[Options, tuple[Array, Array, Array], TransverseMultipoles | None]]  # for each symmetry
    order: tuple[int, ...] = static()  # the place among them of each excited level


def roots_search(request: Request, symmetries: Sequence[Symmetry], names: tuple[str, ...]) -> Search:
    """`symmetries` are those of the excited levels, in rising order."""
    solution, counts, listed = request.ground._solution, Counter(symmetries), []
    (point, solvers, size), spinors = ground_search(solution, names, *counts, frozen=request.frozen)
    for symmetry, count in counts.items():
        problem = problem_of(solution, symmetry, request.method, request.frozen, spinors)
        require_refined(roots := find_roots(problem, count))
        if waves := waves_of(solution.model, symmetry.J):
            solvers[str(symmetry)] = functools.partial(root_changes, problem, roots)
        listed.append((Options.of(problem), (roots.u, roots.v, roots.energy), waves))
    order = np.argsort(np.argsort([list(counts).index(symmetry) for symmetry in symmetries], kind="stable"))
    return Search(
        RootsPoint(dataclasses.replace(point, is_first_order=True), listed, tuple(order.tolist())), solvers, size
    )


def roots_fields(point: RootsPoint, token: Array, given: Parameters) -> Fields:
    ground, found = point.ground.relaxed(given, token), [jnp.zeros(1)]
    for options, roots, waves in point.roots:
        problem, (u, v, _) = options.about(ground), roots
        if waves:
            u, v, omega = traced_roots(problem, token, str(options.symmetry), roots)
            found.append(omega + root_shifts(problem, waves, ground.c, u, v, omega))
        else:
            plus, minus = problem.multiply(u, v)
            found.append((u * plus + v * minus).sum(0) / (2 * (u * problem.overlap(0, v)).sum(0)))
    energy = jnp.concatenate(found)[1 + np.array([-1, *point.order])]
    return {"energy": energy, "total_energy": energy + total_energies(point.ground, ground)[0]}
