"""How energies move with α² and with ⟨r²⟩, by JAX's forward mode along their pure path."""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ..._atom.atom import Atom
from ..._atom.nucleus import Point
from ..._basis.symmetry import Symmetry
from ..._mcdf.solve import Solution
from ..._numerics.arrays import Array
from ..._numerics.devices import resident
from ..._states.response_request import Request
from .atom import Parameters
from .mean import MeanPoint, TracedMean, mean_search
from .roots import RootsPoint, roots_fields, roots_search
from .searches import Search, register
from .staging import change_of

Slopes = tuple[Array, Array]  # by α²/α₀², and by ⟨r²⟩, which is NaN for a point nucleus


def _slopes(atom: Atom, search: Callable[[tuple[str, ...]], Search], path: Any, shape: tuple[int, ...]) -> Slopes:
    given, lengths = {"c": np.asarray(float(atom.c))}, {"c": -atom.c / 2}
    if not isinstance(atom.nucleus, Point):
        given["rms_fm"], lengths["rms_fm"] = np.asarray(float(atom.nucleus.rms_fm)), 0.5 / atom.nucleus.rms_fm
    found = search(tuple(given))
    point, device = (found.point, register(found, None)), next(iter(resident()), None)

    def along(name: str) -> Array:
        steps = {other: np.asarray(length * (other == name)) for other, length in lengths.items()}
        return np.array(change_of(path, point, given, steps, np.zeros(shape), device))

    return along("c"), along("rms_fm") if "rms_fm" in given else np.full(shape, np.nan)


def _mean_energies(point: MeanPoint, token: Array, given: Parameters) -> Array:
    return TracedMean.at(point, token, given).total_energy


def slopes_of_mean(solution: Solution, order: Array) -> Slopes:
    """Of the total energies of these levels of its model."""
    return _slopes(
        solution.model.atom, lambda names: mean_search(solution, order, names)[0], _mean_energies, (len(order),)
    )


def _root_energies(point: RootsPoint, token: Array, given: Parameters) -> Array:
    fields = roots_fields(point, token, given)
    return fields["energy"].at[0].set(fields["total_energy"][0])


def slopes_of_roots(request: Request, symmetries: Sequence[Symmetry]) -> Slopes:
    """Of the energy of the ground state, and then of each root above it."""
    search = functools.partial(roots_search, request, symmetries)
    return _slopes(request.ground.atom, search, _root_energies, (1 + len(symmetries),))
