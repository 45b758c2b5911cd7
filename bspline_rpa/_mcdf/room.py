"""How much memory a problem takes, from its sizes alone, so that one that cannot fit is refused at once."""

import math
from typing import NamedTuple

import numpy as np

from .._basis.spinors import unpadded_size
from .._basis.symmetry import Symmetry
from .._ci.amplitudes import shapes
from .._ci.space import Space, count_determinants, count_states
from .._errors import InputError
from .._numerics.devices import resident
from .._numerics.memory import require
from .channels import channels
from .energy_tables import interaction_modes
from .model import Model
from .variables import position

DENSE_STATES = 300  # beyond this many CI states, iteration finds a few roots sooner than the dense matrix does
_LARGEST_ORDER = 32_766
_VECTORS = 500  # that an iteration keeps, with their images


class MemoryNeed(NamedTuple):
    """In bytes. With no device the host holds all three."""

    host: float  # tables while they are built, and the vectors of an iteration
    each_device: float  # matrices and their factors
    shared: float  # the tables of the amplitudes, which the devices divide among them
    order: int
    states: int


def is_large(space: Space, symmetry: Symmetry, frozen: frozenset[int]) -> bool:
    return count_states(space, symmetry) > DENSE_STATES and len(space.core) not in frozen


def _table_bytes(space: Space, odd: bool) -> tuple[float, float]:
    """The bytes of the tables for the states of one parity: those that stay, and those that building them takes."""
    least, count = space.electrons % 2, min(space.electrons, 2)
    determinants = count_determinants(space, Symmetry(least / 2, odd))  # type: ignore[arg-type]
    entries = sum(math.prod(n) for k in {1, count} for n in shapes(space, k, (least, odd), not least).values())
    rests = math.comb(sum(space.sizes), max(space.electrons - 1, 0))
    return 4.0 * entries + 200.0 * determinants, (30.0 + 6 * space.electrons) * rests


def need(model: Model, symmetry: Symmetry, frozen: frozenset[int], matrices: float, dense: bool) -> MemoryNeed:
    """For `matrices` of the positive-energy order. The CI states count in it if `dense`, or if they are few."""
    space, basis = model.space, model.basis
    alphas, padded, points = channels(space, symmetry, frozen), model.padded, basis.size * (basis.order + 2)
    own = sum(count * count_states(space, one) for one, count in model.levels)
    states = 0 if len(space.core) in frozen else count_states(space, symmetry) if symmetry.J or symmetry.odd else own
    rotations, modes = len(alphas) * padded, len(interaction_modes(space, symmetry.J, model.forces).k)
    order = rotations + (states if dense or states <= DENSE_STATES else 0)
    radial = len(set(alphas.kappa)) * padded * (12 * points + modes * len(space.orbitals) * padded)
    radial += 3 * len(alphas) ** 2 * points
    parities = {one.odd for one, _ in model.levels} | {symmetry.odd}
    tables, building = np.array([_table_bytes(space, odd) for odd in parities]).T if space.active else np.zeros((2, 1))
    # The angular tables grow with the quadruples of active orbitals, of which two electrons alone reach few.
    angular = 2500.0 * len(space.active) ** 4 * (1 + 2 * model.breit) * (1 if space.electrons > 2 else 0.15)
    host = 8.0 * _VECTORS * (max(states, own) + 2 * rotations) + angular + building.max()
    return MemoryNeed(host, 8.0 * (matrices * order**2 + radial), tables.sum(), rotations + states, max(states, own))


def require_diagonalizable(order: int) -> None:
    if order > _LARGEST_ORDER:
        raise InputError(
            f"All roots of order {order:,} are needed here, and the eigensolvers end at {_LARGEST_ORDER:,}, where the "
            "size of their workspace overflows: use a smaller basis or active space, or freeze inner shells."
        )


def require_memory(
    model: Model, symmetry: Symmetry, frozen: frozenset[int], matrices: float, dense: bool = True
) -> None:
    """Refuse a problem that does not fit in the basis, or in the memory of the host or of a device."""
    space, basis = model.space, model.basis
    kappa, padded = channels(space, symmetry, frozen).kappa, model.padded
    if (unpadded_size(padded, np.r_[kappa, space.kappa]) < 2 * position(space).max() + 4).any():
        raise InputError(f"A basis of {basis.size} intervals is too small for {model.atom.name}: use a larger size.")
    found, devices = need(model, symmetry, frozen, matrices, dense), resident()
    what = f"A problem of order {found.order:,} with {found.states:,} CI states"
    cure = "use a smaller basis or active space, or freeze inner shells"
    if dense and found.states > DENSE_STATES:
        cure += "; a few lines, polarizabilities and Stieltjes imaging need no dense matrix"
    on_device = found.each_device + found.shared / max(len(devices), 1)
    cards = [device for device in devices if device.platform != "cpu"]
    require(found.host + found.shared + (0 if cards else len(devices) * on_device or found.each_device), what, cure)
    for card in cards:
        require(on_device, what, cure, card)
    if dense and matrices:
        require_diagonalizable(found.order)
